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
