"""Copies of the reference GMACS models, and GMACS's answers."""

import shutil

import pandas as pd
import stocks

EVERY = ["st_matthew_blue", "aleutian_golden_east", "norton_sound_red", "bristol_bay_red", "snow_crab", "tanner_crab"]
"""The last has no published fit of its own version."""


def theirs(name, table):
    return pd.read_csv(stocks.shared("gmacs", name) / f"{table}.csv")


def copy_of(name, folder, with_par=True):
    """The path of the copy's gmacs.dat."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in stocks.shared("gmacs", name).iterdir():
        if path.suffix != ".csv" and (with_par or path.suffix != ".par"):
            shutil.copyfile(path, folder / path.name)
    return folder / "gmacs.dat"


def edit_lines(path, edit):
    """Rewrite a file after `edit` has changed its lines of words, which are without comments and blank lines."""
    lines = [line.partition("#")[0].split() for line in path.read_text(errors="replace").split("\n")]
    edit(lines := [line for line in lines if line])
    path.write_text("\n".join(map(" ".join, lines)))


def as_of_2_20_31(lines):
    """Put a control file's lines in the layout that has 18 settings, no environment and short lines of recruitment."""
    first = next(i for i, line in enumerate(lines) if len(line) == 14 and "." in line[0])
    last = next(i for i in range(first, len(lines)) if len(lines[i]) != 14)
    lines[first:last] = [[*line[:3], line[6], *line[3:6]] for line in lines[first:last]]
    words = sum(lines[:first], [])
    assert words[-20] == words[-1] == "0"
    lines[:first] = [words[:-20], words[-19:-1]]


def as_of_2_20_37(lines):
    """Give Bristol Bay's data file the flags for the method of effort and for male maturity data."""
    lines[lines.index(["1"] * 7) + 1].append("0")
    lines.insert(len(lines) - 3, ["0"])
