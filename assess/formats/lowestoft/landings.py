"""The landed part of a total catch, from the Lowestoft files `lf`, `lw` and `dw`."""

import re
from pathlib import Path

import numpy as np

from assess.errors import WARNING, InputError
from assess.formats.lowestoft.files import read_table
from assess.formats.tables.grids import nearest
from assess.formats.text import visible_files
from assess.model.spec.document import Keys, grid

ALL_LANDED = "The catch is the total, landed or not, so `landings` and yields include any discards."
_LARGEST_GAP = 0.05
"""How far the weights of landed and discarded fish may be from adding up to the catch's, in the median cell."""


def landing_files(beside: Path) -> dict[str, Path]:
    """Return those of `lf`, `lw` and `dw` that lie `beside` the catch's file, alone or under the same prefix."""
    prefix, files = re.escape(beside.stem.lower().removesuffix("cn")), visible_files(beside.parent)
    files = [path for path in files if path.suffix.lower() == beside.suffix.lower()]
    named = {key: [p for p in files if re.fullmatch(f"({prefix})?{key}", p.stem.lower())] for key in ("lf", "lw", "dw")}
    return {key: paths[0] for key, paths in named.items() if paths} if named["lf"] else {}


def landed_keys(
    files: dict[str, Path], years: np.ndarray, ages: np.ndarray, catch_weight: np.ndarray, notes: list[str]
) -> Keys | None:
    """Return a fleet's `landed` section, or None if all is landed. `catch_weight` is [year, age].

    The fit does not need these files, so one that cannot be used gives a warning in the `notes`, and no error.
    """
    try:
        keys = _split(files, years, ages, catch_weight, notes) if files else None
    except InputError as error:
        notes.append(f"{WARNING}Landings cannot be told from discards. {error}")
        keys = None
    split = (
        "The fit is of the total catch. `landings` and yields are its landed part, and `discards` the rest. "
        "To count it all as landed, add --set fleets.fishery.landed="
    )
    notes.append(ALL_LANDED if keys is None else split)
    return keys


def _split(
    files: dict[str, Path], years: np.ndarray, ages: np.ndarray, catch_weight: np.ndarray, notes: list[str]
) -> Keys | None:
    """Read the landed share and weight. Without `lw`, it is what `dw` leaves of the catch's weight, or else that."""
    tables = {key: _laid(path, years, ages, notes) for key, path in files.items()}
    if np.nanmax(tables["lf"], initial=0.0) > 1 + 1e-6 or np.isnan(tables["lf"]).all():
        raise InputError(f"{files['lf']}: it must hold shares from 0 to 1. Divide landed numbers by the catch's.")
    share = nearest(nearest(tables["lf"].clip(max=1.0), 0), 1)
    if np.all(share == 1):
        return None
    discarded = (1 - share) * np.nan_to_num(tables.get("dw", catch_weight))
    landed = tables.get("lw", (catch_weight - discarded) / np.where(share > 0, share, np.nan))
    landed = nearest(np.where((share > 0) & (landed > 0), landed, np.nan), 0)
    landed = np.where(np.isnan(landed), catch_weight, landed)
    checked = (catch_weight > 0) & ((share == 1) | ("dw" in tables))
    gaps = np.abs((share * landed + discarded)[checked] / catch_weight[checked] - 1)
    if gaps.size and (gap := np.median(gaps)) > _LARGEST_GAP:
        raise InputError(f"{files['lf']}: lf lw + (1 - lf) dw is typically {gap:.0%} from cw. Check the three files.")
    return {"share": grid(share[:, None]), "weight": grid(landed[:, None])}


def _laid(path: Path, years: np.ndarray, ages: np.ndarray, notes: list[str]) -> np.ndarray:
    """Read a table as [year, age], with NaN for negative values. Other years and ages repeat its nearest."""
    block = read_table(path, notes)
    if not (np.isin(years, block.years).any() and np.isin(ages, block.ages).any()):
        raise InputError(f"{path}: it has none of the model's years or ages. Correct its header.")
    rows, columns = (
        np.clip(a - given[0], 0, len(given) - 1) for a, given in ((years, block.years), (ages, block.ages))
    )
    values = block.values[np.ix_(rows, columns)]
    if np.setdiff1d(years[:-2], block.years).size and np.ptp(np.nan_to_num(values), axis=0).any():
        notes.append(f"{path.name}: the years outside {block.years[0]} to {block.years[-1]} take the nearest year's.")
    return np.where(values >= 0, values, np.nan)
