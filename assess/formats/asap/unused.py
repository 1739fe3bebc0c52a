"""Which values of an ASAP 3 file have no effect. Its layout has a place for every option, used or not."""

import numpy as np

from assess.formats.asap.input_file import AsapValues

_INDEX_KEYS = ("units", "month", "fleet", "form", "first age", "last age", "data")


def _sections(inputs: AsapValues) -> dict[str, dict[str, object]]:
    """Return, for each reason why values may be unused, the sections it can apply to and whether it does here."""
    phase, ages = inputs["phase"], inputs["m"].shape[1]
    no_discards, used = ~inputs["released"].any(axis=(1, 2)), inputs["use_index"] == 1
    narrow = np.any(inputs["fleet_ages"] != [1, ages])
    unweighted = {
        "first f": (inputs["first_f_lambda"] == 0) | (phase["first_f"] <= 0),
        "f changes": (inputs["f_changes_lambda"] == 0) | (phase["f_changes"] <= 0),
        "numbers": (inputs["numbers_lambda"] == 0) | (phase["numbers"] <= 0),
        "q": (inputs["q_lambda"] == 0) | (phase["q"] <= 0) | ~used,
        "q changes": (phase["q_changes"] <= 0) | ~used,
        "steepness": (inputs["steepness_lambda"] == 0) | (phase["steepness"] <= 0),
        "scale": (inputs["scale_lambda"] == 0) | (phase["scale"] <= 0),
    }
    empty = {
        key: np.any(inputs[key][..., -1] <= 0) or np.any(inputs[f"{key}_sample_size"] <= 0)
        for key in ("catch", "discards")
    }
    return {
        "rows of other forms, and priors with no weight": {"fleet selectivity": True, "index selectivity": len(used)},
        "the order of phases": {"phases": True},
        "penalties that are off": {f"CV of {key}": np.any(off) for key, off in unweighted.items()}
        | {
            f"lambda of {key}": np.any(phase[key.replace(" ", "_")] <= 0) or (key[0] == "q" and not used.all())
            for key in unweighted
        }
        | {"catch cv": np.any(inputs["catch_lambda"] == 0), "first-year numbers flag": unweighted["numbers"]},
        "settings of an index or a composition that is off": dict.fromkeys(
            (f"index {key}" for key in _INDEX_KEYS), not used.all()
        )
        | dict.fromkeys(("use index composition", "lambdas of index", "starting catchability"), not used.all())
        | {"index composition units": np.any((inputs["use_composition"] == 0) | ~used)},
        "matrices that nothing points to": {
            "weights at age": len(inputs["used_weights"]) < len(inputs["weights"]),
            "weight pointers": True,
            "index weights": np.any((inputs["index_units"] != 1) | ~used),
        },
        "discards of a fleet that releases none": dict.fromkeys(
            ("discards at age", "discards cv", "discards sample size", "release mortality"), no_discards.any()
        ),
        "ages and years that are left out": {
            "catch at age": narrow or empty["catch"],
            "discards at age": narrow or empty["discards"],
            "catch sample size": empty["catch"],
            "discards sample size": empty["discards"] and not no_discards.all(),
            "index data": np.any(inputs["index"][..., [1, -1]] <= 0)
            or np.any(
                (inputs["index_first_age"] > 1) | (inputs["index_last_age"] < ages) | (inputs["use_composition"] == 0)
            ),
            "starting numbers": inputs["numbers_flag"] != 2 or unweighted["numbers"],
            "index form": np.any(inputs["index_fleet"] > 0),
        },
        "settings of ASAP's own projections": dict.fromkeys(
            ("projection flag", "projection data", "MCMC options", "recruitment options and export flag"), True
        ),
        "numbers after it": {"check value": inputs["file"].position < len(inputs["file"].words)},
    }


def unused_values(inputs: AsapValues) -> str:
    """Return a note that names each section with values that do not reach the fit, and why."""
    parts, named = [], set()
    for reason, sections in _sections(inputs).items():
        if names := [name for name, applies in sections.items() if applies and name not in named]:
            parts.append(f"{reason} ({', '.join(names)})")
            named.update(names)
    return f"Some values do not reach the fit: {'; '.join(parts)}."
