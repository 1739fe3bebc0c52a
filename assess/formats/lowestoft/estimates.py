"""Another assessment's numbers and F at age, as Lowestoft files beside its biology."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from assess.errors import InputError
from assess.formats.lowestoft.files import Block, file_for, read_table
from assess.formats.lowestoft.landings import landed_keys, landing_files
from assess.formats.text import file_named, visible_files
from assess.model.spec.document import Keys, grid

_BIOLOGY = {"natural_mortality": "nm", "weight": "sw", "maturity": "mo", "spawning_time": "pm", "spawning_time_f": "pf"}


class Estimates(NamedTuple):
    """The keys of a model with the assessment's biology and no data, and its `numbers` and `f` as [year, age]."""

    content: Keys
    numbers: np.ndarray
    f: np.ndarray


def holds_estimates(source: object) -> bool:
    """Return whether `source` is a folder with n.dat or f.dat."""
    is_folder = isinstance(source, str | Path) and Path(source).is_dir()
    return is_folder and any(file_named(Path(str(source)), name) for name in ("n.dat", "f.dat"))


def _laid(block: Block, years: np.ndarray, ages: np.ndarray, most: float = np.inf) -> np.ndarray:
    """Return a table's values in these years and ages, refusing any that is missing or out of range."""
    steady = np.array_equal(block.values, block.values[[0] * len(block.years)])
    for axis, given, needed in (("year", years if steady else block.years, years), ("age", block.ages, ages)):
        if (lacking := np.setdiff1d(needed, given)).size:
            raise InputError(f"{block.name}: it has no {axis} {lacking[0]}, which f.dat has. Add it.")
    rows = (years - block.years[0]).clip(0, len(block.years) - 1)
    values = block.values[np.ix_(rows, ages - block.ages[0])]
    for y, age in np.argwhere(~((values >= 0) & (values <= most))):
        raise InputError(
            f"{block.name}: line {block.lines[rows[y]]}: year {years[y]}, age {ages[age]}: {values[y, age]:g} is "
            "missing or out of range. Correct it."
        )
    return values


def read_estimates(folder: Path) -> Estimates:
    """Read n.dat, f.dat and the biology. The years and ages are those of f.dat, and the last age is a plus group."""
    notes: list[str] = []
    paths = {name: file_named(folder, f"{name}.dat") for name in ("n", "f")}
    if paths["n"] is None or paths["f"] is None:
        raise InputError(f"{folder}: it needs both n.dat and f.dat, with the numbers and F at age. Add the other.")
    f, files = read_table(paths["f"], notes), visible_files(folder)
    tables = {
        key: _laid(read_table(path, notes), f.years, f.ages, 1.0 if key in ("mo", "pf", "pm") else np.inf)
        for key in (*_BIOLOGY.values(), "cw")
        if (path := file_for(folder, [file for file in files if file.suffix.lower() in (".dat", ".txt")], key))
    }
    notes += [f"There is no {key} file, so it is taken to be zero." for key in ("pf", "pm") if key not in tables]
    landed = landed_keys(landing_files(paths["n"]), f.years, f.ages, tables["cw"], notes)
    content = {
        "name": folder.resolve().name,
        "notes": [*notes[:-1], "The numbers and F at age are another assessment's. The last age is a plus group."],
        "years": f.years[[0, -1]].tolist(),
        "ages": f.ages[[0, -1]].tolist(),
        "biology": {name: grid(tables[key][:, None]) for name, key in _BIOLOGY.items() if key in tables},
        "fleets": {"fishery": {"catch": {"cv": 0.1}, "weight": grid(tables["cw"][:, None]), "landed": landed}},
    }
    return Estimates(content, _laid(read_table(paths["n"], notes), f.years, f.ages), _laid(f, f.years, f.ages))
