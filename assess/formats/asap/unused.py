"""Which values of an ASAP 3 file have no effect. Its layout has a place for every option, used or not."""

import numpy as np

from assess.formats.asap.input_file import AsapValues

_INDEX_KEYS = ("units", "month", "fleet", "form", "first age", "last age", "data")


def _sections(d: AsapValues) -> dict[str, dict[str, object]]:
    """By reason: the sections that it can apply to, and whether it does in this file."""
    phase, ages = d["phase"], d["m"].shape[1]
    no_discards, used = ~d["released"].any(axis=(1, 2)), d["use_index"] == 1
    narrow = np.any(d["fleet_ages"] != [1, ages])
    unweighted = {
        "first f": (d["first_f_lambda"] == 0) | (phase["first_f"] <= 0),
        "f changes": (d["f_changes_lambda"] == 0) | (phase["f_changes"] <= 0),
        "numbers": (d["numbers_lambda"] == 0) | (phase["numbers"] <= 0),
        "q": (d["q_lambda"] == 0) | (phase["q"] <= 0) | ~used,
        "q changes": (phase["q_changes"] <= 0) | ~used,
        "steepness": (d["steepness_lambda"] == 0) | (phase["steepness"] <= 0),
        "scale": (d["scale_lambda"] == 0) | (phase["scale"] <= 0),
    }
    empty = {key: np.any(d[key][..., -1] <= 0) or np.any(d[f"{key}_sample_size"] <= 0) for key in ("catch", "discards")}
    return {
        "rows of other forms, and priors with no weight": {"fleet selectivity": True, "index selectivity": len(used)},
        "the order of phases": {"phases": True},
        "penalties that are off": {f"CV of {key}": np.any(off) for key, off in unweighted.items()}
        | {
            f"lambda of {key}": np.any(phase[key.replace(" ", "_")] <= 0) or (key[0] == "q" and not used.all())
            for key in unweighted
        }
        | {"catch cv": np.any(d["catch_lambda"] == 0), "first-year numbers flag": unweighted["numbers"]},
        "settings of an index or a composition that is off": dict.fromkeys(
            (f"index {key}" for key in _INDEX_KEYS), not used.all()
        )
        | dict.fromkeys(("use index composition", "lambdas of index", "starting catchability"), not used.all())
        | {"index composition units": np.any((d["use_composition"] == 0) | ~used)},
        "matrices that nothing points to": {
            "weights at age": len(d["used_weights"]) < len(d["weights"]),
            "weight pointers": True,
            "index weights": np.any((d["index_units"] != 1) | ~used),
        },
        "discards of a fleet that releases none": dict.fromkeys(
            ("discards at age", "discards cv", "discards sample size", "release mortality"), no_discards.any()
        ),
        "ages and years that are left out": {
            "catch at age": narrow or empty["catch"],
            "discards at age": narrow or empty["discards"],
            "catch sample size": empty["catch"],
            "discards sample size": empty["discards"] and not no_discards.all(),
            "index data": np.any(d["index"][..., [1, -1]] <= 0)
            or np.any((d["index_first_age"] > 1) | (d["index_last_age"] < ages) | (d["use_composition"] == 0)),
            "starting numbers": d["numbers_flag"] != 2 or unweighted["numbers"],
            "index form": np.any(d["index_fleet"] > 0),
        },
        "settings of ASAP's own projections": dict.fromkeys(
            ("projection flag", "projection data", "MCMC options", "recruitment options and export flag"), True
        ),
        "numbers after it": {"check value": d["file"].position < len(d["file"].words)},
    }


def unused_values(d: AsapValues) -> str:
    """A note that names each section with values that do not reach the fit, and why."""
    parts, named = [], set()
    for reason, sections in _sections(d).items():
        if names := [name for name, applies in sections.items() if applies and name not in named]:
            parts.append(f"{reason} ({', '.join(names)})")
            named.update(names)
    return f"Some values do not reach the fit: {'; '.join(parts)}."
