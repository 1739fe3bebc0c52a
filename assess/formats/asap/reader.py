"""An ASAP 3 input file, translated into the general model. ASAP's quirks are choices made here."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from assess.errors import InputError, listed, spans
from assess.formats.asap.input_file import AsapValues, read_asap_file
from assess.formats.asap.unused import unused_values
from assess.formats.other_programs import refuse_if_known
from assess.likelihoods.compositions import FLOOR
from assess.likelihoods.normal import sd_from_cv
from assess.model.spec.document import Keys, Table, grid

_OFFSET = 1e-5
_FORMS = {1: "by_class", 2: "logistic", 3: "double_logistic"}
_CURVE_KEYS = ("midpoint", "spread", "falling_midpoint", "falling_spread")
_LEAST_SPREAD = 1e-3


def _sd(cv: ArrayLike) -> np.ndarray:
    """Return the log-scale SD for a CV. ASAP reads a CV of zero or less as 100."""
    return sd_from_cv(np.where(np.asarray(cv) > 0, cv, 100.0))


def _by_year_and_age(values: np.ndarray) -> Table:
    """Return values [year, age] as a grid for one sex."""
    return grid(values[:, None, :])


def _weights(inputs: AsapValues, number: int) -> np.ndarray:
    """Check and return a weight-at-age matrix, and mark it as used. Those that are not used may hold anything."""
    if np.any(inputs["weights"][number] < 0):
        place = (number, *np.argwhere(inputs["weights"][number] < 0)[0])
        raise inputs["file"].refuse("weights at age", place, f"matrix {number + 1} has a negative weight. Correct it.")
    if number not in inputs["used_weights"] and (empty := (inputs["weights"][number] == 0).any(axis=1)).any():
        years = spans((inputs["first_year"] + np.flatnonzero(empty)).tolist())
        inputs["notes"].append(
            f"Weight matrix {number + 1} has zeros in {years}. As in ASAP, those fish weigh nothing."
        )
    inputs["used_weights"].add(int(number))
    return inputs["weights"][number]


def _parameter(
    start: ArrayLike, phase: ArrayLike, emphasis: ArrayLike, cv: ArrayLike, lower: float, upper: float
) -> Keys:
    """Return the keys of a parameter, or a vector of them, with ASAP's lognormal penalty towards its start."""
    start, fixed = np.asarray(start, dtype=float), np.asarray(phase) <= 0
    declared = {
        "start": np.where(fixed, start, np.clip(start, lower, upper)).tolist(),
        "lower": lower,
        "upper": upper,
        "fixed": fixed.tolist(),
    }
    if np.any(~fixed & (np.asarray(emphasis) > 0)):
        declared["prior"] = {
            "form": "lognormal",
            "mean": start.tolist(),
            "sd": _sd(cv).tolist(),
            "emphasis": np.asarray(emphasis).tolist(),
        }
    return declared


def _curve(form: int, rows: np.ndarray) -> Keys:
    """Return the parameters of a selectivity block: by age (form 1), logistic (2) or double logistic (3)."""
    ages = len(rows) - 6
    if form == 1:
        start, phase, emphasis, cv = rows[:ages].T
        return {"values": _parameter(start, phase, emphasis, cv, 0.0, 1.0) | {"scale": "linear"}}
    chosen = rows[ages : ages + 2] if form == 2 else rows[ages + 2 :]
    curve = {}
    for key, row in zip(_CURVE_KEYS, chosen):
        spread = key.endswith("spread")
        start = max(row[0], _LEAST_SPREAD) if spread and row[0] >= 0 else row[0]
        curve[key] = _parameter(start, row[1], row[2], row[3], _LEAST_SPREAD if spread else 0.0, float(ages))
    return curve


def _names(inputs: AsapValues) -> tuple[list[str], list[str]]:
    """Return distinct names for the fleets and the indices: the file's own, or `fleet1`, `index1` and so on."""
    fleets, indices = len(inputs["catch"]), len(inputs["index"])
    plain = [f"fleet{n + 1}" for n in range(fleets)] + [f"index{n + 1}" for n in range(indices)]
    given = inputs["names"] if len(inputs["names"]) == len(plain) else plain
    names = [
        name if name and given.count(name) == 1 else f"{name} {other}".strip() for name, other in zip(given, plain)
    ]
    return names[:fleets], names[fleets:]


def _composition(
    where: str,
    inputs: AsapValues,
    amounts: np.ndarray,
    total: np.ndarray,
    size: np.ndarray,
    ages: np.ndarray | list[int],
) -> list[Keys]:
    """Return the age composition over the stated `ages`, in the years with a positive total and sample size.

    It comes in a list, which is empty if there is no such year.
    """
    position = np.arange(amounts.shape[1])
    inside = (position >= ages[0] - 1) & (position < ages[1])
    used = amounts.clip(0) * inside
    present = (total > 0) & (size > 0) & (used.sum(axis=1) > 0)
    years, missing = inputs["first_year"] + np.arange(len(total)), present[:, None] & inside & (amounts < 0)
    if (idle := years[~present & (used.sum(axis=1) > 0)]).size:
        inputs["notes"].append(
            f"{where}: the ages of {spans(idle.tolist())} have no total or no sample size, and are not used."
        )
    if missing.any():
        lacking = spans(years[missing.any(axis=1)].tolist())
        inputs["notes"].append(
            f"{where}: a negative value at age in {lacking} is read as missing. The other ages are used."
        )
    if not present.any():
        return []
    columns = {
        "proportions": (used / np.where(present, used.sum(axis=1), np.nan)[:, None])[:, None, :],
        "sample_size": np.where(present, size, np.nan),
    } | ({"counted_in": np.where(missing, np.nan, position)} if missing.any() else {})
    data = Table("composition", **columns)
    return [{"data": data, "by": "age", "by_sex": False, "plus": False, "classes": list(map(int, ages))}]


def _fleet(inputs: AsapValues, n: int, name: str, spec: Keys) -> Keys:
    """Return the keys of fleet `n`: its F, selectivity blocks, catch, discards and age compositions.

    Its shared parameters, its notes and the constants of its objective are added to `spec`.
    """
    phase, ages = inputs["phase"], inputs["fleet_ages"][n]
    fleet: Keys = {
        "weight": _by_year_and_age(_weights(inputs, inputs["pointers"][2 * n])),
        "directed": bool(inputs["directed"][n]),
        "first_f": _parameter(
            inputs["first_f"][n],
            phase["first_f"],
            inputs["first_f_lambda"][n],
            inputs["first_f_cv"][n],
            np.exp(-15),
            np.exp(2),
        ),
        "selectivity": [],
        "catch": [],
        "composition": [],
        "missing_catch": "estimate",
    }
    if phase["f_changes"] > 0:
        fleet["f"] = {"start": fleet["first_f"]["start"], "lower": 1e-14, "upper": 50.0}
        if (emphasis := inputs["f_changes_lambda"][n]) > 0:
            sd = float(_sd(inputs["f_changes_cv"][n]))
            fleet["f_walk"] = {"sd": sd, "emphasis": emphasis}
            spec["objective_offset"] -= emphasis * (len(inputs["m"]) - 2) * np.log(sd)
    else:
        fleet["constant_f"] = True
    blocks = inputs["blocks"][n]
    changes = np.flatnonzero(np.diff(blocks, prepend=-1))
    for block in dict.fromkeys(blocks.tolist()):
        curve = _curve(inputs["block_form"][block], inputs["block_rows"][block])
        if (inputs["blocks"] == block).any(axis=1).sum() > 1:
            spec["parameters"] |= {f"block{block + 1}.{key}": value for key, value in curve.items()}
            curve = {key: f"block{block + 1}.{key}" for key in curve}
        years = (inputs["first_year"] + changes[blocks[changes] == block]).tolist()
        fleet["selectivity"].append({"form": _FORMS[inputs["block_form"][block]], "from": years, **curve})
    discards = inputs["released"][n].any()
    if discards:
        fleet["released"] = _by_year_and_age(inputs["released"][n])
        fleet["discard_mortality"] = float(inputs["release_mortality"][n])
        fleet["discard_weight"] = _by_year_and_age(_weights(inputs, inputs["pointers"][2 * n + 1]))
    for key, part in (("catch", "landed"), ("discards", "discarded")):
        total, sds, emphasis = inputs[key][n, :, -1], _sd(inputs[f"{key}_cv"][n]), inputs[f"{key}_lambda"][n]
        total = np.where(np.arange(len(total)) < inputs["catch_years"], total, np.nan)
        if emphasis > 0 and np.any(total < 0):
            place = (n, int(np.argmax(total < 0)), inputs[key].shape[2] - 1)
            raise inputs["file"].refuse(f"{key} at age", place, f"{name} has a negative total weight. Correct it.")
        if part == "discarded" and not discards:
            spec["objective_offset"] += emphasis * np.nansum(
                np.log(sds) + 0.5 * (np.log1p(total.clip(0) / _OFFSET) / sds) ** 2
            )
            if emphasis > 0 and np.any(total > 0):
                spec["notes"].append(f"{name} has discards but releases no fish, so they do not affect the fit.")
            continue
        if emphasis > 0:
            data = Table("total", value=total, sd=sds)
            fleet["catch"].append(
                {"data": data, "part": part, "classes": ages.tolist(), "offset": _OFFSET, "emphasis": emphasis}
            )
        for series in _composition(
            f"{name}'s {key}", inputs, inputs[key][n, :, :-1], total, inputs[f"{key}_sample_size"][n], ages
        ):
            fleet["composition"].append(series | {"part": part})
            if part == "discarded":
                spec["objective_offset"] += _unreleased(series["data"], inputs["released"][n], ages)
    return fleet


def _unreleased(data: Table, released: np.ndarray, ages: np.ndarray) -> float:
    """Return the constant that cancels the cost here of discards at ages that are never released, which ASAP skips."""
    span = slice(ages[0] - 1, ages[1])
    amounts = data["proportions"][:, 0, span]
    share = (amounts * (released[:, span] == 0)).sum(axis=1) / amounts.sum(axis=1)
    return float(np.nansum(data["sample_size"] * share) * np.log(FLOOR))


def _survey(inputs: AsapValues, n: int, name: str, fleets: list[str], spec: Keys) -> Keys:
    """Return the keys of index `n`: its timing, selectivity, values, catchability and age composition."""
    n_ages, month, link = inputs["m"].shape[1], inputs["index_month"][n], inputs["index_fleet"][n]
    allowed = {
        "units": (1, 2),
        "composition_units": (1, 2) if inputs["use_composition"][n] else None,
        "weights": range(1, len(inputs["weights"]) + 1),
        "form": _FORMS if link <= 0 else None,
        "fleet": range(1, len(fleets) + 1) if link > 0 else None,
        "first_age": range(1, n_ages + 1),
        "last_age": range(inputs["index_first_age"][n], n_ages + 1),
    }
    for key, choices in allowed.items():
        if choices is not None and inputs[f"index_{key}"][n] not in choices:
            section = f"index {key.replace('_', ' ')}"
            raise inputs["file"].refuse(
                section, [n], f"{name} has {inputs[f'index_{key}'][n]}. Choose from {list(choices)}."
            )
    if month != -1 and not 0 <= month <= 13:
        raise inputs["file"].refuse(
            "index month", [n], f"{name} has {month:g}. Give 0 to 13, or -1 for the year's average."
        )
    if inputs["q"][n] <= 0:
        raise inputs["file"].refuse(
            "starting catchability", [n], f"{name} has {inputs['q'][n]:g}. Give a positive value."
        )
    rows, ages = inputs["index"][n], [int(inputs["index_first_age"][n]), int(inputs["index_last_age"][n])]
    present, units = rows[:, 1] > 0, {1: "weight", 2: "numbers"}
    survey: Keys = {"time": "average" if month == -1 else (month - 1) / 12}
    if link > 0:
        survey["fleet"] = fleets[link - 1]
    else:
        survey["selectivity"] = {
            "form": _FORMS[inputs["index_form"][n]],
            **_curve(inputs["index_form"][n], inputs["index_rows"][n]),
        }
        values = survey["selectivity"].get("values")
        if values:
            outside = (np.arange(1, n_ages + 1) < ages[0]) | (np.arange(1, n_ages + 1) > ages[1])
            values["fixed"] = (outside | values["fixed"]).tolist()
            values["start"] = np.where(outside, np.clip(values["start"], 0, 1), values["start"]).tolist()
    if inputs["index_lambda"][n] > 0 and present.any():
        data = Table(
            "total", value=np.where(present, rows[:, 1], np.nan), sd=np.where(present, _sd(rows[:, 2]), np.nan)
        )
        survey["index"] = {
            "data": data,
            "unit": units[inputs["index_units"][n]],
            "classes": ages,
            "emphasis": inputs["index_lambda"][n],
        }
        survey["catchability"] = _parameter(
            inputs["q"][n], inputs["phase"]["q"], inputs["q_lambda"][n], inputs["q_cv"][n], np.exp(-30), np.exp(5)
        )
        if inputs["phase"]["q_changes"] > 0:
            sd, emphasis = float(_sd(inputs["q_changes_cv"][n])), inputs["q_changes_lambda"][n]
            if emphasis == 0:
                raise inputs["file"].refuse(
                    "lambda of q changes",
                    [n],
                    f"{name} has free q changes with a lambda of 0, which "
                    "leaves the index no effect. Give a positive lambda, or turn the index or the phase off.",
                )
            survey["catchability_walk"] = {"sd": sd, "emphasis": emphasis}
            spec["objective_offset"] -= emphasis * (present.sum() - 2) * np.log(sd)
    if inputs["use_composition"][n]:
        compositions = _composition(name, inputs, rows[:, 3:-1], rows[:, 1], rows[:, -1], ages)
        survey["composition"] = [
            series | {"unit": units[inputs["index_composition_units"][n]]} for series in compositions
        ]
    if any(series["unit"] == "weight" for series in [*survey.get("composition", []), survey.get("index")] if series):
        survey["weight"] = _by_year_and_age(_weights(inputs, inputs["index_weights"][n] - 1))
    return survey


def _stock(inputs: AsapValues, spec: Keys) -> None:
    """Add the `biology`, `recruitment` and `initial` sections to `spec`."""
    phase = inputs["phase"]
    caught, spawning, january = (_weights(inputs, inputs["pointers"][position]) for position in (-4, -2, -1))
    output = inputs["maturity"] * (1.0 if inputs["fecundity_option"] == 1 else spawning)
    # Maturity may hold fecundity, and so exceed 1.
    maturity = inputs["maturity"].clip(max=1)
    fecundity = (
        spawning
        if inputs["fecundity_option"] != 1 and np.all(inputs["maturity"] <= 1)
        else output / np.where(maturity > 0, maturity, 1)
    )
    spec["biology"] = {
        "natural_mortality": _by_year_and_age(inputs["m"]),
        "maturity": _by_year_and_age(maturity),
        "weight": _by_year_and_age(january),
        "fecundity": _by_year_and_age(fecundity),
        "yield_weight": _by_year_and_age(caught),
        "spawning_time": inputs["spawning_time"],
    }
    scale = _parameter(
        inputs["scale"], phase["scale"], inputs["scale_lambda"], inputs["scale_cv"], np.exp(-1), np.exp(50)
    )
    spec["recruitment"] = {
        "r0" if inputs["scale_is_r0"] else "ssb0": scale,
        "sd_by_year": grid(_sd(inputs["recruitment_cv"])[:, None, None]),
        "emphasis": inputs["recruitment_lambda"],
        "sum_to_zero": True,
        "anchor": "last",
    }
    if phase["recruitment"] <= 0:
        spec["recruitment"]["deviations"] = 0.0
    if phase["steepness"] > 0 or inputs["steepness"] < 1:
        steepness = _parameter(
            inputs["steepness"], phase["steepness"], inputs["steepness_lambda"], inputs["steepness_cv"], 0.20001, 1.0
        )
        spec["recruitment"] |= {"form": "beverton_holt", "steepness": steepness}
    numbers, sd = inputs["numbers"][1:], float(_sd(inputs["numbers_cv"]))
    spec["initial"] = {
        "numbers": {
            "start": numbers.tolist(),
            "lower": (numbers * np.exp(-15)).tolist(),
            "upper": (numbers * np.exp(15)).tolist(),
            "fixed": ((numbers == 0) | (phase["numbers"] <= 0)).tolist(),
        },
        "sd": sd,
        "emphasis": inputs["numbers_lambda"],
    }
    if phase["numbers"] > 0 and inputs["numbers_lambda"] > 0:
        spec["objective_offset"] -= inputs["numbers_lambda"] * len(numbers) * np.log(sd)
        if inputs["numbers_flag"] == 2:
            spec["initial"]["around"] = inputs["numbers"].tolist()


def read_asap(path: Path) -> Keys:
    """Read an ASAP 3 input file, and return the content of a model file that gives the same fit."""
    try:
        inputs: AsapValues = read_asap_file(path) | {"notes": [], "used_weights": set()}
    except InputError:
        refuse_if_known(path)
        raise
    years, ages = inputs["m"].shape
    fleets, indices = _names(inputs)
    spec: Keys = {
        "name": path.resolve().parent.name if path.stem.lower() == "asap3" else path.stem,
        "years": [inputs["first_year"], inputs["first_year"] + years - 1],
        "ages": [1, ages],
        "max_f": inputs["max_f"],
        "objective_offset": 0.0,
        "extra_terms": ["asap.recruitment", "asap.initial"] if inputs["constants"] else ["asap.initial"],
        "notes": inputs["notes"],
        "parameters": {},
        "report": {
            "f_classes": inputs["f_ages"].tolist(),
            "f_weighting": ("none", "numbers", "biomass")[inputs["f_weighting"] - 1],
        },
    }
    # Last years in which every fleet's catch is negative have only survey data.
    inputs["catch_years"] = years - int(np.argmax(np.any(inputs["catch"][..., -1] >= 0, axis=0)[::-1]))
    if inputs["catch_years"] < years:
        spec["survey_only_years"] = [inputs["first_year"] + inputs["catch_years"], spec["years"][1]]
    if inputs["phase"]["f_changes"] > 0 and np.any(inputs["catch"][:, : inputs["catch_years"], -1] < 1e-4):
        # ASAP bounds each yearly change, which binds only next to a year without catch.
        spec["max_log_f_change"] = 15.0
    if not inputs["directed"].any():
        inputs["directed"] += 1
        spec["notes"].append("No fleet is marked as directed, so the reference points count all of them.")
    try:
        if inputs["ignore_starts"]:
            raise inputs["file"].refuse(
                "ignore-starts flag",
                [],
                "this option is not supported, because ASAP then takes fixed "
                "parameters from the middle of their bounds. Set it to 0, and give starting values.",
            )
        _stock(inputs, spec)
        spec["fleets"] = {name: _fleet(inputs, n, name, spec) for n, name in enumerate(fleets)}
        spec["surveys"] = {
            name: _survey(inputs, n, name, fleets, spec) for n, name in enumerate(indices) if inputs["use_index"][n]
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    spec["surveys"] = {name: s for name, s in spec["surveys"].items() if s.get("index") or s.get("composition")}
    if idle := [name for name in indices if name not in spec["surveys"]]:
        spec["notes"].append(f"The file turns off these indices, or gives them no data: {listed(idle, 20)}.")
    spec["notes"].append(unused_values(inputs))
    if inputs["projections"]:
        spec["notes"].append("The file's projections are not run: `yearclass mse` projects a fit.")
    if inputs["mcmc"] == 1:
        spec["notes"].append("The file's MCMC settings are not used: `yearclass sample` draws from the posterior.")
    if inputs["constants"]:
        spec["notes"].append(
            "The objective leaves out those of ASAP's likelihood constants that do not move the optimum."
        )
    return spec
