"""A folder of Lowestoft (ICES) files, as a default catch-at-age model."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assess.errors import InputError
from assess.io.text import read_text
from assess.likelihoods.normal import sd_from_cv
from assess.limits import check_limit
from assess.model.document import Table, grid

_NAMES = {
    "cn": "canum", "cw": "weca", "sw": "west", "mo": "matprop", "nm": "natmor",
    "pf": "fprop", "pm": "mprop", "survey": "fleet",
}  # fmt: skip
CATCH_CV, INDEX_CV, CATCH_SAMPLE, SURVEY_SAMPLE, BLOCK_YEARS = 0.1, 0.3, 100.0, 50.0, 15


class _Lines:
    """The lines of a file after its title, without the empty ones."""

    def __init__(self, path: Path) -> None:
        self.path, self.number = path, 1
        lines = enumerate(read_text(path).split("\n")[1:], 2)
        self.rest = [(number, line) for number, line in lines if line.strip()][::-1]

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.path}: line {self.number}: {fault}")

    def text(self, what: str) -> str:
        if not self.rest:
            raise self.error(f"the file ends before {what}. Restore the missing lines.")
        self.number, line = self.rest.pop()
        return line.strip()

    def values(self, what: str, count: int) -> np.ndarray:
        """The first `count` numbers of the next line. NA is NaN."""
        line = self.text(what)
        if "," in line and re.search(r"\s", line) and re.search(r"\d,\d", line):
            raise self.error("a comma inside a number is ambiguous. Use decimal points, and no thousands separators.")
        words = re.split(r"[\s,]+", line)[:count]
        try:
            values = np.array([np.nan if word.upper() == "NA" else float(word) for word in words])
        except ValueError:
            values = np.array([])
        if len(values) < count or np.any(np.abs(values) > 1e50):
            raise self.error(f"need {count} numbers for {what}, but found '{line[:60]}'. Correct the line.")
        return values

    def span(self, what: str, limit: str) -> np.ndarray:
        first, last = self.values(f"the first and last {what}", 2)
        if not (0 <= first <= last < 1e6 and first % 1 == 0 and last % 1 == 0):
            raise self.error(f"{first:g} to {last:g} is not a range of {what}s. Correct it.")
        check_limit(limit, last - first + 1, str(self.path))
        return np.arange(int(first), int(last) + 1)


class _Block(NamedTuple):
    name: str
    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray
    time: float = 0.0


def _table(path: Path) -> _Block:
    lines = _Lines(path)
    lines.text("the two codes")
    years, ages, layout = (
        lines.span("year", "years"),
        lines.span("age", "classes"),
        lines.values("the layout code", 1)[0],
    )
    shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
    if layout not in shapes:
        raise lines.error(f"the layout code is {layout:g}. Use 1, 2, 3 or 5.")
    rows, columns = shapes[int(layout)]
    values = np.array([lines.values(f"the year {year}", columns) for year in years[:rows]])
    return _Block(str(path), years, ages, np.broadcast_to(values, (len(years), len(ages))))


def _surveys(path: Path) -> Iterator[_Block]:
    lines = _Lines(path)
    lines.text("the count of surveys")
    while lines.rest:
        name = lines.text("a survey's name").strip("\"' \t,")
        years, timing = (lines.span("year", "years"), lines.values("two codes, and the survey's start and end", 4)[2:])
        if not 0 <= timing[0] <= timing[1] <= 1:
            raise lines.error("the start and end must be fractions of the year, in order. Correct them.")
        ages = lines.span("age", "classes")
        rows = np.array([lines.values(f"{name} in {year}", len(ages) + 1) for year in years])
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        yield _Block(name, years, ages, np.where(rows[:, 1:] >= 0, rows[:, 1:], np.nan) / effort, float(timing.mean()))


def _find(folder: Path) -> dict[str, Path]:
    found = {}
    files = [
        path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".dat", ".txt", "") and path.is_file()
    ]
    for key, old in _NAMES.items():
        matches = [path for path in files if path.stem.lower().endswith((key, old))]
        matches = [p for p in matches if re.search(rf"(^|[^a-z])({key}|{old})$", p.stem.lower())] or matches
        if len(matches) > 1:
            raise InputError(
                f"{folder}: {matches[0].name} and {matches[1].name} could both be the `{key}` file. Move one away."
            )
        if matches:
            found[key] = matches[0]
        elif key not in ("pf", "pm"):
            raise InputError(f"{folder}: there is no model.toml, and no Lowestoft file {key}.dat or {old}.dat. Add it.")
    return found


def _biology(block: _Block, years: np.ndarray, ages: np.ndarray, most: float = np.inf) -> np.ndarray:
    for axis, own, needed in (("year", block.years, years), ("age", block.ages, ages)):
        if (lacking := np.setdiff1d(needed, own)).size and (axis == "age" or np.ptp(block.values, axis=0).any()):
            raise InputError(f"{block.name}: it has no {axis} {lacking[0]}, which the catch file has. Add it.")
    values = block.values[np.ix_((years - block.years[0]).clip(0, len(block.years) - 1), ages - block.ages[0])]
    if np.any(bad := ~((values >= 0) & (values <= most))):
        year, age = np.argwhere(bad)[0]
        raise InputError(
            f"{block.name}: year {years[year]}, age {ages[age]}: "
            f"{values[year, age]:g} is missing or out of range. Correct it."
        )
    return values


def _series(amounts: np.ndarray, weights: Any, cv: float, sample: float, classes: list[int]) -> tuple[dict, list[dict]]:
    total, present = (amounts * weights).sum(axis=1), amounts.sum(axis=1) > 0
    proportions = (amounts / np.where(present, amounts.sum(axis=1), np.nan)[:, None])[:, None, :]
    ages = Table("composition", proportions=proportions, sample_size=np.where(present, sample, np.nan))
    composition = {"data": ages, "by": "age", "by_sex": False, "plus": False, "classes": classes}
    totals = Table("total", value=total, sd=np.full(len(total), sd_from_cv(cv)))
    return {"data": totals, "classes": classes}, [composition] if classes[1] > classes[0] else []


def _survey(block: _Block, years: np.ndarray, ages: np.ndarray, notes: list[str]) -> dict[str, Any] | None:
    values = block.values[np.isin(block.years, years)]
    seen = np.isin(block.ages, ages) & (np.nansum(values, axis=0) > 0)
    if not seen.any():
        notes.append(f"Survey {block.name} has no data in the catch's years and ages, and is left out.")
        return None
    classes = [int(block.ages[seen][0]), int(block.ages[seen][-1])]
    amounts = np.zeros((len(years), len(ages)))
    amounts[~np.isin(years, block.years)] = np.nan
    within = (block.ages >= classes[0]) & (block.ages <= classes[1])
    amounts[np.ix_(np.isin(years, block.years), np.isin(ages, block.ages[within]))] = values[:, within]
    if block.ages[-1] > ages[-1]:
        amounts[np.isin(years, block.years), -1] += np.nansum(values[:, block.ages > ages[-1]], axis=1)
    incomplete = np.isin(years, block.years) & ~(amounts.sum(axis=1) > 0)
    amounts[incomplete] = np.nan
    if left_out := sorted({*years[incomplete].tolist(), *np.setdiff1d(block.years, years).tolist()}):
        notes.append(
            f"Survey {block.name}: years with a missing age, no fish or no catch data are left out: {left_out}."
        )
    if np.isnan(amounts).any(axis=1).all():
        return None
    index, composition = _series(amounts, 1.0, INDEX_CV, SURVEY_SAMPLE, classes)
    selectivity = {"form": "by_class", "classes": classes}
    return {
        "index": index | {"unit": "numbers"},
        "composition": composition,
        "time": block.time,
        "selectivity": selectivity,
    }


def read_lowestoft(folder: Path) -> dict[str, Any]:
    """The content of a model file for these data, with what it assumes in its notes."""
    files = _find(folder)
    catch = _table(files["cn"])
    years, ages = catch.years, catch.ages
    if len(years) < 3 or len(ages) < 3:
        raise InputError(f"{files['cn']}: an assessment needs at least three years and three ages. Add more.")
    limits = {"cw": np.inf, "sw": np.inf, "nm": 50.0, "mo": 1.0, "pf": 1.0, "pm": 1.0}
    tables = {key: _biology(_table(files[key]), years, ages, most) for key, most in limits.items() if key in files}
    grids = {key: grid(values[:, None, :]) for key, values in tables.items()}
    blocks = [int(part[0]) for part in np.array_split(years, max(round(len(years) / BLOCK_YEARS), 1))]
    reported = [int(ages[len(ages) // 3]), int(ages[-2])]
    notes = [
        "These files hold no model settings, so the following is assumed. `yearclass convert` writes it out to edit.",
        (
            f"Catch is the total, landed or not, with a CV of {CATCH_CV} and {CATCH_SAMPLE:g} aged fish a year. "
            "The last age is a plus group."
        ),
        (
            f"Each survey is its sum over ages, with a CV of {INDEX_CV}, {SURVEY_SAMPLE:g} aged fish a year, "
            "constant catchability and selectivity free by age."
        ),
        f"Fishery selectivity is free by age, flat from age {ages[-2]}, in blocks from {', '.join(map(str, blocks))}.",
        (
            "Recruitment varies about a mean with a log SD of 1. "
            f"F is reported as the mean over ages {reported[0]} to {reported[1]}."
        ),
        *(
            f"There is no {key} file, so none of {rate} acts before spawning."
            for key, rate in (("pf", "F"), ("pm", "M"))
            if key not in files
        ),
    ]
    amounts = np.where(catch.values >= 0, catch.values, np.nan)
    if np.isnan(amounts).any():
        notes.append(
            f"The catch of {years[np.isnan(amounts).any(axis=1)].tolist()} has a missing age, and is estimated."
        )
    total, composition = _series(amounts, tables["cw"], CATCH_CV, CATCH_SAMPLE, [int(ages[0]), int(ages[-1])])
    fleet = {
        "catch": total,
        "composition": composition,
        "weight": grids["cw"],
        "missing_catch": "estimate",
        "selectivity": [{"form": "by_class", "from": first, "flat_from": int(ages[-2])} for first in blocks],
    }
    if np.isnan(amounts).any():
        fleet["f_walk"] = 0.5
    surveys: dict[str, Any] = {}
    for number, block in enumerate(_surveys(files["survey"]), 1):
        if survey := _survey(block, years, ages, notes):
            surveys[f"{block.name} {number}" if block.name in (*surveys, "fishery", "") else block.name] = survey
    if not surveys:
        raise InputError(f"{files['survey']}: no survey has usable data. Check its years and ages.")
    return {
        "name": folder.resolve().name,
        "notes": notes,
        "years": [int(years[0]), int(years[-1])],
        "ages": [int(ages[0]), int(ages[-1])],
        "biology": {
            "natural_mortality": grids["nm"],
            "weight": grids["sw"],
            "maturity": grids["mo"],
            "spawning_time": grids.get("pm", 0.0),
            "spawning_time_f": grids.get("pf", 0.0),
        },
        "fleets": {"fishery": fleet},
        "surveys": surveys,
        "report": {"f_classes": reported},
    }
