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
    """ASAP reads a CV of zero or less as 100."""
    return sd_from_cv(np.where(np.asarray(cv) > 0, cv, 100.0))


def _by_year_and_age(values: np.ndarray) -> Table:
    return grid(values[:, None, :])


def _weights(d: AsapValues, number: int) -> np.ndarray:
    """A weight matrix that the model uses. Those that it does not use may hold anything."""
    if np.any(d["weights"][number] < 0):
        place = (number, *np.argwhere(d["weights"][number] < 0)[0])
        raise d["file"].refuse("weights at age", place, f"matrix {number + 1} has a negative weight. Correct it.")
    if number not in d["used_weights"] and (empty := (d["weights"][number] == 0).any(axis=1)).any():
        years = spans((d["first_year"] + np.flatnonzero(empty)).tolist())
        d["notes"].append(f"Weight matrix {number + 1} has zeros in {years}. As in ASAP, those fish weigh nothing.")
    d["used_weights"].add(int(number))
    return d["weights"][number]


def _parameter(
    start: ArrayLike, phase: ArrayLike, emphasis: ArrayLike, cv: ArrayLike, lower: float, upper: float
) -> Keys:
    """A parameter, or a vector of them, with ASAP's lognormal pull towards its start."""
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


def _names(d: AsapValues) -> tuple[list[str], list[str]]:
    fleets, indices = len(d["catch"]), len(d["index"])
    plain = [f"fleet{n + 1}" for n in range(fleets)] + [f"index{n + 1}" for n in range(indices)]
    given = d["names"] if len(d["names"]) == len(plain) else plain
    names = [
        name if name and given.count(name) == 1 else f"{name} {other}".strip() for name, other in zip(given, plain)
    ]
    return names[:fleets], names[fleets:]


def _composition(
    where: str, d: AsapValues, amounts: np.ndarray, total: np.ndarray, size: np.ndarray, ages: np.ndarray | list[int]
) -> list[Keys]:
    """A composition over the stated ages, in the years with a positive total and sample size."""
    position = np.arange(amounts.shape[1])
    inside = (position >= ages[0] - 1) & (position < ages[1])
    used = amounts.clip(0) * inside
    present = (total > 0) & (size > 0) & (used.sum(axis=1) > 0)
    years, missing = d["first_year"] + np.arange(len(total)), present[:, None] & inside & (amounts < 0)
    if (idle := years[~present & (used.sum(axis=1) > 0)]).size:
        d["notes"].append(
            f"{where}: the ages of {spans(idle.tolist())} have no total or no sample size, and are not used."
        )
    if missing.any():
        lacking = spans(years[missing.any(axis=1)].tolist())
        d["notes"].append(f"{where}: a negative value at age in {lacking} is read as missing. The other ages are used.")
    if not present.any():
        return []
    columns = {
        "proportions": (used / np.where(present, used.sum(axis=1), np.nan)[:, None])[:, None, :],
        "sample_size": np.where(present, size, np.nan),
    } | ({"counted_in": np.where(missing, np.nan, position)} if missing.any() else {})
    data = Table("composition", **columns)
    return [{"data": data, "by": "age", "by_sex": False, "plus": False, "classes": list(map(int, ages))}]


def _fleet(d: AsapValues, n: int, name: str, spec: Keys) -> Keys:
    phase, ages = d["phase"], d["fleet_ages"][n]
    fleet: Keys = {
        "weight": _by_year_and_age(_weights(d, d["pointers"][2 * n])),
        "directed": bool(d["directed"][n]),
        "first_f": _parameter(
            d["first_f"][n], phase["first_f"], d["first_f_lambda"][n], d["first_f_cv"][n], np.exp(-15), np.exp(2)
        ),
        "selectivity": [],
        "catch": [],
        "composition": [],
        "missing_catch": "estimate",
    }
    if phase["f_changes"] > 0:
        fleet["f"] = {"start": fleet["first_f"]["start"], "lower": 1e-14, "upper": 50.0}
        if (emphasis := d["f_changes_lambda"][n]) > 0:
            sd = float(_sd(d["f_changes_cv"][n]))
            fleet["f_walk"] = {"sd": sd, "emphasis": emphasis}
            spec["objective_offset"] -= emphasis * (len(d["m"]) - 2) * np.log(sd)
    else:
        fleet["constant_f"] = True
    blocks = d["blocks"][n]
    changes = np.flatnonzero(np.diff(blocks, prepend=-1))
    for block in dict.fromkeys(blocks.tolist()):
        curve = _curve(d["block_form"][block], d["block_rows"][block])
        if (d["blocks"] == block).any(axis=1).sum() > 1:
            spec["parameters"] |= {f"block{block + 1}.{key}": value for key, value in curve.items()}
            curve = {key: f"block{block + 1}.{key}" for key in curve}
        years = (d["first_year"] + changes[blocks[changes] == block]).tolist()
        fleet["selectivity"].append({"form": _FORMS[d["block_form"][block]], "from": years, **curve})
    discards = d["released"][n].any()
    if discards:
        fleet["released"] = _by_year_and_age(d["released"][n])
        fleet["discard_mortality"] = float(d["release_mortality"][n])
        fleet["discard_weight"] = _by_year_and_age(_weights(d, d["pointers"][2 * n + 1]))
    for key, part in (("catch", "landed"), ("discards", "discarded")):
        total, sds, emphasis = d[key][n, :, -1], _sd(d[f"{key}_cv"][n]), d[f"{key}_lambda"][n]
        total = np.where(np.arange(len(total)) < d["catch_years"], total, np.nan)
        if emphasis > 0 and np.any(total < 0):
            place = (n, int(np.argmax(total < 0)), d[key].shape[2] - 1)
            raise d["file"].refuse(f"{key} at age", place, f"{name} has a negative total weight. Correct it.")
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
        for series in _composition(f"{name}'s {key}", d, d[key][n, :, :-1], total, d[f"{key}_sample_size"][n], ages):
            fleet["composition"].append(series | {"part": part})
            if part == "discarded":
                spec["objective_offset"] += _unreleased(series["data"], d["released"][n], ages)
    return fleet


def _unreleased(data: Table, released: np.ndarray, ages: np.ndarray) -> float:
    """ASAP skips discards at ages that are never released. They cost a constant here, which this takes back."""
    span = slice(ages[0] - 1, ages[1])
    amounts = data["proportions"][:, 0, span]
    share = (amounts * (released[:, span] == 0)).sum(axis=1) / amounts.sum(axis=1)
    return float(np.nansum(data["sample_size"] * share) * np.log(FLOOR))


def _survey(d: AsapValues, n: int, name: str, fleets: list[str], spec: Keys) -> Keys:
    n_ages, month, link = d["m"].shape[1], d["index_month"][n], d["index_fleet"][n]
    allowed = {
        "units": (1, 2),
        "composition_units": (1, 2) if d["use_composition"][n] else None,
        "weights": range(1, len(d["weights"]) + 1),
        "form": _FORMS if link <= 0 else None,
        "fleet": range(1, len(fleets) + 1) if link > 0 else None,
        "first_age": range(1, n_ages + 1),
        "last_age": range(d["index_first_age"][n], n_ages + 1),
    }
    for key, choices in allowed.items():
        if choices is not None and d[f"index_{key}"][n] not in choices:
            section = f"index {key.replace('_', ' ')}"
            raise d["file"].refuse(section, [n], f"{name} has {d[f'index_{key}'][n]}. Choose from {list(choices)}.")
    if month != -1 and not 0 <= month <= 13:
        raise d["file"].refuse("index month", [n], f"{name} has {month:g}. Give 0 to 13, or -1 for the year's average.")
    if d["q"][n] <= 0:
        raise d["file"].refuse("starting catchability", [n], f"{name} has {d['q'][n]:g}. Give a positive value.")
    rows, ages = d["index"][n], [int(d["index_first_age"][n]), int(d["index_last_age"][n])]
    present, units = rows[:, 1] > 0, {1: "weight", 2: "numbers"}
    survey: Keys = {"time": "average" if month == -1 else (month - 1) / 12}
    if link > 0:
        survey["fleet"] = fleets[link - 1]
    else:
        survey["selectivity"] = {"form": _FORMS[d["index_form"][n]], **_curve(d["index_form"][n], d["index_rows"][n])}
        values = survey["selectivity"].get("values")
        if values:
            outside = (np.arange(1, n_ages + 1) < ages[0]) | (np.arange(1, n_ages + 1) > ages[1])
            values["fixed"] = (outside | values["fixed"]).tolist()
            values["start"] = np.where(outside, np.clip(values["start"], 0, 1), values["start"]).tolist()
    if d["index_lambda"][n] > 0 and present.any():
        data = Table(
            "total", value=np.where(present, rows[:, 1], np.nan), sd=np.where(present, _sd(rows[:, 2]), np.nan)
        )
        survey["index"] = {
            "data": data,
            "unit": units[d["index_units"][n]],
            "classes": ages,
            "emphasis": d["index_lambda"][n],
        }
        survey["catchability"] = _parameter(
            d["q"][n], d["phase"]["q"], d["q_lambda"][n], d["q_cv"][n], np.exp(-30), np.exp(5)
        )
        if d["phase"]["q_changes"] > 0:
            sd, emphasis = float(_sd(d["q_changes_cv"][n])), d["q_changes_lambda"][n]
            if emphasis == 0:
                raise d["file"].refuse(
                    "lambda of q changes",
                    [n],
                    f"{name} has free q changes with a lambda of 0, which "
                    "leaves the index no effect. Give a positive lambda, or turn the index or the phase off.",
                )
            survey["catchability_walk"] = {"sd": sd, "emphasis": emphasis}
            spec["objective_offset"] -= emphasis * (present.sum() - 2) * np.log(sd)
    if d["use_composition"][n]:
        found = _composition(name, d, rows[:, 3:-1], rows[:, 1], rows[:, -1], ages)
        survey["composition"] = [series | {"unit": units[d["index_composition_units"][n]]} for series in found]
    if any(series["unit"] == "weight" for series in [*survey.get("composition", []), survey.get("index")] if series):
        survey["weight"] = _by_year_and_age(_weights(d, d["index_weights"][n] - 1))
    return survey


def _stock(d: AsapValues, spec: Keys) -> None:
    phase = d["phase"]
    caught, spawning, january = (_weights(d, d["pointers"][position]) for position in (-4, -2, -1))
    output = d["maturity"] * (1.0 if d["fecundity_option"] == 1 else spawning)
    # Maturity may hold fecundity, and so exceed 1.
    maturity = d["maturity"].clip(max=1)
    fecundity = (
        spawning
        if d["fecundity_option"] != 1 and np.all(d["maturity"] <= 1)
        else output / np.where(maturity > 0, maturity, 1)
    )
    spec["biology"] = {
        "natural_mortality": _by_year_and_age(d["m"]),
        "maturity": _by_year_and_age(maturity),
        "weight": _by_year_and_age(january),
        "fecundity": _by_year_and_age(fecundity),
        "yield_weight": _by_year_and_age(caught),
        "spawning_time": d["spawning_time"],
    }
    scale = _parameter(d["scale"], phase["scale"], d["scale_lambda"], d["scale_cv"], np.exp(-1), np.exp(50))
    spec["recruitment"] = {
        "r0" if d["scale_is_r0"] else "ssb0": scale,
        "sd_by_year": grid(_sd(d["recruitment_cv"])[:, None, None]),
        "emphasis": d["recruitment_lambda"],
        "sum_to_zero": True,
        "anchor": "last",
    }
    if phase["recruitment"] <= 0:
        spec["recruitment"]["deviations"] = 0.0
    if phase["steepness"] > 0 or d["steepness"] < 1:
        steepness = _parameter(
            d["steepness"], phase["steepness"], d["steepness_lambda"], d["steepness_cv"], 0.20001, 1.0
        )
        spec["recruitment"] |= {"form": "beverton_holt", "steepness": steepness}
    numbers, sd = d["numbers"][1:], float(_sd(d["numbers_cv"]))
    spec["initial"] = {
        "numbers": {
            "start": numbers.tolist(),
            "lower": (numbers * np.exp(-15)).tolist(),
            "upper": (numbers * np.exp(15)).tolist(),
            "fixed": ((numbers == 0) | (phase["numbers"] <= 0)).tolist(),
        },
        "sd": sd,
        "emphasis": d["numbers_lambda"],
    }
    if phase["numbers"] > 0 and d["numbers_lambda"] > 0:
        spec["objective_offset"] -= d["numbers_lambda"] * len(numbers) * np.log(sd)
        if d["numbers_flag"] == 2:
            spec["initial"]["around"] = d["numbers"].tolist()


def read_asap(path: Path) -> Keys:
    """The content of a model file that gives the same fit as ASAP 3."""
    try:
        d: AsapValues = read_asap_file(path) | {"notes": [], "used_weights": set()}
    except InputError:
        refuse_if_known(path)
        raise
    years, ages = d["m"].shape
    fleets, indices = _names(d)
    spec: Keys = {
        "name": path.resolve().parent.name if path.stem.lower() == "asap3" else path.stem,
        "years": [d["first_year"], d["first_year"] + years - 1],
        "ages": [1, ages],
        "max_f": d["max_f"],
        "objective_offset": 0.0,
        "extra_terms": ["asap.recruitment"] * d["constants"] + ["asap.initial"],
        "notes": d["notes"],
        "parameters": {},
        "report": {
            "f_classes": d["f_ages"].tolist(),
            "f_weighting": ("none", "numbers", "biomass")[d["f_weighting"] - 1],
        },
    }
    # Last years in which every fleet's catch is negative have only survey data.
    d["catch_years"] = years - int(np.argmax(np.any(d["catch"][..., -1] >= 0, axis=0)[::-1]))
    if d["catch_years"] < years:
        spec["survey_only_years"] = [d["first_year"] + d["catch_years"], spec["years"][1]]
    if d["phase"]["f_changes"] > 0 and np.any(d["catch"][:, : d["catch_years"], -1] < 1e-4):
        # ASAP bounds each yearly change, which binds only next to a year without catch.
        spec["max_log_f_change"] = 15.0
    if not d["directed"].any():
        d["directed"] += 1
        spec["notes"].append("No fleet is marked as directed, so the reference points count all of them.")
    try:
        if d["ignore_starts"]:
            raise d["file"].refuse(
                "ignore-starts flag",
                [],
                "this option is not supported, because ASAP then takes fixed "
                "parameters from the middle of their bounds. Set it to 0, and give starting values.",
            )
        _stock(d, spec)
        spec["fleets"] = {name: _fleet(d, n, name, spec) for n, name in enumerate(fleets)}
        spec["surveys"] = {
            name: _survey(d, n, name, fleets, spec) for n, name in enumerate(indices) if d["use_index"][n]
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    spec["surveys"] = {name: s for name, s in spec["surveys"].items() if s.get("index") or s.get("composition")}
    if idle := [name for name in indices if name not in spec["surveys"]]:
        spec["notes"].append(f"The file turns off these indices, or gives them no data: {listed(idle, 20)}.")
    spec["notes"].append(unused_values(d))
    if d["projections"]:
        spec["notes"].append("The file's projections are not run: `yearclass mse` projects a fit.")
    if d["mcmc"] == 1:
        spec["notes"].append("The file's MCMC settings are not used: `yearclass sample` draws from the posterior.")
    if d["constants"]:
        spec["notes"].append(
            "The objective leaves out those of ASAP's likelihood constants that do not move the optimum."
        )
    return spec
