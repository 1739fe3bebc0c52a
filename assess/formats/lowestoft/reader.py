"""Lowestoft (ICES) files, as a default catch-at-age model."""

from pathlib import Path

import numpy as np

from assess.errors import WARNING, InputError, listed, spans
from assess.formats.lowestoft.files import Block, find_files, indexed_files, r_attributes, read_surveys, read_table
from assess.formats.lowestoft.landings import landed_keys, landing_files
from assess.formats.model_file.series_loader import MOST_SURVEY_ONLY_YEARS
from assess.formats.tables.grids import nearest
from assess.formats.unused_files import unused_file_notes
from assess.likelihoods.normal import sd_from_cv
from assess.model.spec.document import Table, grid

CATCH_CV, INDEX_CV, CATCH_SAMPLE, SURVEY_SAMPLE, BLOCK_YEARS = 0.1, 0.3, 100.0, 50.0, 15
_MOST = {"sw": np.inf, "cw": np.inf, "nm": 50.0, "mo": 1.0, "pf": 1.0, "pm": 1.0}
Keys = dict[str, object]
"""A section of a model file."""


class _Stock:
    """The model's years and ages, onto which each file is laid, and the notes on how."""

    def __init__(self, catch: Block, surveys: list[Block], notes: list[str]) -> None:
        self.ages, self.last_catch, self.notes = catch.ages, int(catch.years[-1]), notes
        while self.last_catch > catch.years[2] and not np.any(catch.values[self.last_catch - catch.years[0]] >= 0):
            self.last_catch -= 1
        usable = [(s.years, s.values[:, s.ages >= self.ages[0]] if s.ages.size else s.values) for s in surveys]
        surveyed = [int(year) for years, values in usable for year in years[np.any(values > 0, axis=1)]]
        last = max([self.last_catch, *(y for y in surveyed if y <= self.last_catch + MOST_SURVEY_ONLY_YEARS)])
        self.years = np.arange(catch.years[0], last + 1)

    def laid(self, block: Block) -> np.ndarray:
        """Return a block's values in the model's years, with NaN where it has none."""
        values = np.full((len(self.years), block.values.shape[1]), np.nan)
        values[np.isin(self.years, block.years)] = block.values[np.isin(block.years, self.years)]
        return values

    def biology(self, block: Block, key: str, fallback: np.ndarray | None = None) -> np.ndarray:
        """Return a table of biology as [year, age]. Zero or missing weights are filled, and other gaps are refused."""
        name, varies = Path(block.name).name, not np.array_equal(block.values, block.values[[0] * len(block.years)])
        caught = self.years[self.years <= self.last_catch]
        for axis, given, needed in (("year", block.years, caught), ("age", block.ages, self.ages)):
            if (lacking := np.setdiff1d(needed, given)).size and (axis == "age" or varies):
                raise InputError(f"{block.name}: it has no {axis} {lacking[0]}, which the catch file has. Add it.")
        if np.setdiff1d(caught, block.years).size:
            self.notes.append(f"{name}: its one row serves the years outside its header's too.")
        for axis, given, used in (("year", block.years, self.years), ("age", block.ages, self.ages)):
            if (spare := np.setdiff1d(given, used)).size:
                self.notes.append(f"{name}: {axis} {spans(spare.tolist())} is outside the model, and was not used.")
        rows = (self.years - block.years[0]).clip(0, len(block.years) - 1)
        values = block.values[np.ix_(rows, self.ages - block.ages[0])]
        if key in ("sw", "cw"):
            values = self._filled(name, values, fallback)
        for y in range(len(caught), len(self.years)):
            values[y] = np.where(values[y] >= 0, values[y], values[y - 1])
        if np.any(bad := ~((values >= 0) & (values <= _MOST[key]))):
            y, age = np.argwhere(bad)[0]
            raise InputError(
                f"{block.name}: line {block.lines[rows[y]]}: year {self.years[y]}, age {self.ages[age]}: "
                f"{values[y, age]:g} is missing or out of range. Correct it."
            )
        return values

    def _filled(self, name: str, weights: np.ndarray, fallback: np.ndarray | None) -> np.ndarray:
        """Fill each weight that is not positive (not sampled) from its age in the nearest year, or `fallback`."""
        filled = nearest(np.where(weights > 0, weights, np.nan), 0)
        filled = np.where(np.isnan(filled), np.nan_to_num(weights) if fallback is None else fallback, filled)
        if (changed := np.argwhere((filled > 0) & ~(weights > 0))).size:
            cells = listed(f"age {self.ages[age]} in {self.years[y]}" for y, age in changed)
            source = "the nearest year's" if fallback is None else "the nearest year's, or else the stock's"
            self.notes.append(f"{name}: the weight is zero or missing for {cells}, and was filled with {source}.")
        return filled

    def series(
        self, amounts: np.ndarray, counted_in: np.ndarray, weights: np.ndarray | float, cv: float, sample: float
    ) -> tuple[Keys, list[Keys]]:
        """Return the keys of a yearly total and its age composition, from numbers at age.

        Each year's total covers the ages that `counted_in` [year, age] has. A single age gives no composition.
        """
        known, amounts = ~np.isnan(counted_in), np.nan_to_num(amounts)
        classes = [int(age) for age in self.ages[known.any(axis=0)][[0, -1]]]
        total = np.where(known.any(axis=1), (amounts * weights).sum(axis=1), np.nan)
        present, inside = amounts.sum(axis=1) > 0, (self.ages >= classes[0]) & (self.ages <= classes[1])
        columns = {
            "proportions": (amounts / np.where(present, amounts.sum(axis=1), np.nan)[:, None])[:, None, :],
            "sample_size": np.where(present, sample, np.nan),
        }
        position = np.arange(len(self.ages))
        counted_in = np.where(present[:, None] & inside, counted_in, position)
        columns |= {"counted_in": counted_in} if np.any(counted_in != position) else {}
        ages = {"data": Table("composition", **columns), "by": "age", "by_sex": False, "plus": False}
        totals = {"data": Table("total", value=total, sd=np.full(len(total), sd_from_cv(cv))), "classes": classes}
        covers = {"covers": "composition"} if np.isnan(counted_in).any() else {}
        return totals | covers, [ages | {"classes": classes}] if classes[1] > classes[0] else []

    def fleet(self, catch: Block, weights: np.ndarray, blocks: list[int]) -> Keys:
        """Return the fishery's keys: catch, composition, weights, and selectivity from each year in `blocks`."""
        amounts = self.laid(catch)
        amounts, weights = np.where(amounts >= 0, amounts, np.nan), weights.copy()
        counted_in = np.where(np.isnan(amounts), np.nan, np.arange(len(self.ages)))
        pooled, caught = _younger_plus_groups(amounts[self.years <= self.last_catch]), self.years <= self.last_catch
        for y in pooled:
            oldest = np.flatnonzero(~np.isnan(amounts[y]))[-1]
            counted_in[y, oldest:], weights[y, oldest:] = oldest, weights[y, oldest]
        gaps = np.isnan(counted_in) & caught[:, None]
        for years, remark in (
            (self.years[pooled], "lacks its oldest ages, so its last one is taken to be a plus group"),
            (self.years[gaps.any(axis=1) & ~gaps.all(axis=1)], "has a missing age. The others are used"),
            (self.years[gaps.all(axis=1)], "is missing, and is estimated"),
        ):
            if years.size:
                self.notes.append(f"The catch of {spans(years.tolist())} {remark}.")
        # A catch of zero closes the fishery, which the known ages of a year cannot show.
        counted_in[gaps.any(axis=1) & ~(np.nansum(amounts, axis=1) > 0)] = np.nan
        total, composition = self.series(amounts, counted_in, weights, CATCH_CV, CATCH_SAMPLE)
        return {
            "catch": total,
            "composition": composition,
            "weight": grid(weights[:, None, :]),
            "missing_catch": "estimate",
            "selectivity": [{"form": "by_class", "from": first, "flat_from": int(self.ages[-2])} for first in blocks],
        } | ({"f_walk": 0.5} if gaps.any() else {})

    def survey(self, block: Block) -> Keys | None:
        """Return a survey's keys, or None if it has no data in the model. One without ages is an index of SSB."""
        values = self.laid(block)
        amounts = self._at_age(block, values) if block.ages.size else values
        present = np.nansum(amounts, axis=1) > 0
        amounts[~present] = np.nan
        if not present.any():
            self.notes.append(f"Survey {block.name} has no data in the model's years and ages, and is left out.")
            return None
        if left_out := np.setdiff1d(block.years, self.years[present]).tolist():
            self.notes.append(
                f"Survey {block.name}: {spans(left_out)} has no fish or is outside the model, and is left out."
            )
        if not block.ages.size:
            self.notes.append(f"Survey {block.name} has no ages, and is taken as an index of SSB, whatever its time.")
            data = Table("total", value=amounts[:, 0], sd=np.full(len(amounts), sd_from_cv(INDEX_CV)))
            return {"index": {"data": data, "unit": "ssb"}}
        gaps = present & np.isnan(amounts[:, ~np.isnan(amounts).all(axis=0)]).any(axis=1)
        if gaps.any():
            self.notes.append(
                f"Survey {block.name}: {spans(self.years[gaps].tolist())} lacks some ages. The others are used."
            )
        counted_in = np.where(np.isnan(amounts), np.nan, np.arange(len(self.ages)))
        index, composition = self.series(amounts, counted_in, 1.0, INDEX_CV, SURVEY_SAMPLE)
        selectivity = {"form": "by_class", "classes": index["classes"]}
        return {
            "index": index | {"unit": "numbers"},
            "composition": composition,
            "time": block.time,
            "selectivity": selectivity,
        }

    def _at_age(self, block: Block, values: np.ndarray) -> np.ndarray:
        """Lay a survey onto the model's ages.

        Older fish join the plus group, and empty ages at either end are dropped.
        """
        amounts, in_model = np.full((len(self.years), len(self.ages)), np.nan), np.isin(block.ages, self.ages)
        amounts[:, np.isin(self.ages, block.ages)] = values[:, in_model]
        if in_model.any() and block.ages[-1] > self.ages[-1]:
            amounts[:, -1] += np.nansum(values[:, block.ages > self.ages[-1]], axis=1)
            self.notes.append(f"Survey {block.name}: ages above {self.ages[-1]} join the plus group.")
        seen = np.nansum(amounts, axis=0) > 0
        within = np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1]
        if idle := [int(age) for age in block.ages if min(age, self.ages[-1]) not in self.ages[within]]:
            self.notes.append(
                f"Survey {block.name}: age {spans(idle)} has no fish or is below the catch's, and is left out."
            )
        return np.where(within, amounts, np.nan)


def _younger_plus_groups(amounts: np.ndarray) -> list[int]:
    """Return the positions of the years whose plus group was younger: a run at either end that lacks the oldest age."""
    short = np.isnan(amounts[:, -1]) & ~np.isnan(amounts).all(axis=1)
    runs = np.minimum.accumulate(short), np.minimum.accumulate(short[::-1])[::-1]
    return np.flatnonzero(np.any([run * (run.sum() > 1) for run in runs], axis=0)).tolist()


def _assumptions(files: dict[str, Path], ages: np.ndarray, blocks: list[int], reported: list[int]) -> list[str]:
    """Return the notes that state the default model's settings, since Lowestoft files hold none."""
    return [
        "Lowestoft files hold no model settings, so the following is assumed. "
        "`yearclass convert` writes it out to edit. Their titles, codes and count of surveys are not used.",
        f"Catch is the total, landed or not, with a CV of {CATCH_CV} and {CATCH_SAMPLE:g} aged fish a year. "
        "The last age is a plus group.",
        f"Each survey is its sum over ages, with a CV of {INDEX_CV}, {SURVEY_SAMPLE:g} aged fish a year, "
        "constant catchability and selectivity free by age.",
        f"Fishery selectivity is free by age, flat from age {ages[-2]}, in blocks from {', '.join(map(str, blocks))}.",
        "Recruitment varies about a mean with a log SD of 1. "
        f"F is reported as the mean over ages {reported[0]} to {reported[1]}.",
        *(
            f"There is no {key} file, so none of {rate} acts before spawning."
            for key, rate in (("pf", "F"), ("pm", "M"))
            if key not in files
        ),
    ]


def read_lowestoft(source: Path) -> Keys:
    """Read a folder or a VPA index file as the content of a model file, with what is assumed in its notes."""
    notes: list[str] = []
    files = find_files(source, notes) if source.is_dir() else indexed_files(source, notes)
    catch, blocks = read_table(files["cn"], notes), list(read_surveys(files["survey"], notes))
    if len(catch.years) < 3 or len(catch.ages) < 3 or not np.any(catch.values > 0):
        raise InputError(
            f"{files['cn']}: an assessment needs catches in at least three years and three ages. Add more."
        )
    stock, ages = _Stock(catch, blocks, notes), catch.ages
    tables: dict[str, np.ndarray] = {}
    for key in (key for key in _MOST if key in files):
        tables[key] = stock.biology(read_table(files[key], notes), key, tables.get("sw") if key == "cw" else None)
    surveys: dict[str, Keys] = {}
    for number, block in enumerate(blocks, 1):
        if survey := stock.survey(block):
            surveys[f"{block.name} {number}" if block.name in (*surveys, "fishery", "") else block.name] = survey
    if not surveys:
        raise InputError(f"{files['survey']}: no survey has usable data. Check its years and ages.")
    caught, last = stock.years[stock.years <= stock.last_catch], int(stock.years[-1])
    periods = [int(part[0]) for part in np.array_split(caught, max(round(len(caught) / BLOCK_YEARS), 1))]
    fleet, reported = stock.fleet(catch, tables["cw"], periods), [int(ages[len(ages) // 3]), int(ages[-2])]
    files |= (landings := landing_files(files["cn"]))
    fleet["landed"] = landed_keys(landings, stock.years, ages, tables["cw"], notes)
    if empty := catch.years[catch.years > last].tolist():
        notes.append(f"{files['cn'].name}: {spans(empty)} has no catch and no survey, and is left out.")
    folder = source if source.is_dir() else source.parent
    notes += unused_file_notes(
        filter(Path.is_dir, [folder, folder / "conf", folder.resolve().parent / "conf"]), [source, *files.values()]
    )
    if attributes := [attribute for path in files.values() for attribute in r_attributes(path)]:
        notes.append(f"{WARNING}SAM's attribute {listed(attributes)} was not used. Set the series' CVs instead.")
    grids = {key: grid(values[:, None, :]) for key, values in tables.items()}
    return {
        "name": folder.resolve().name,
        "notes": _assumptions(files, ages, periods, reported) + notes,
        "years": [int(stock.years[0]), last],
        "survey_only_years": [stock.last_catch + 1, last] if last > stock.last_catch else None,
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
