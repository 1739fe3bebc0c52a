"""Edits of the invented SS3 stock, for the `edited` fixture, and that stock's biology in plain NumPy."""

import numpy as np
from scipy.stats import norm
from ss3_files import INVENTED

from assess.formats.model_file.models import own_components

AGES, YEARS, LONG = np.arange(9), np.arange(2001, 2016), " 0 0 0 0 0 0 0"
EDGES = np.arange(4.0, 65, 4)
SIZES = EDGES[:-1] + 2
M_LINE, R0_LINE, Q_LINE = f"-99 99 0.3 0 99 0 -1{LONG}", f"3 15 9 0 99 0 1{LONG}", f"-7 5 0 0 99 0 1{LONG}"
K_LINE, FIRST_CURVE_LINE = f"-99 99 0.35 0 99 0 -1{LONG}", f"0 8 2 0 99 0 2{LONG}"
SURVEY_CURVE = f"-3 8 1 0 99 0 2{LONG} # survey a50\n0.1 8 1.5 0 99 0 2{LONG} # survey width\n"
SEASONAL_FLAGS, GROWTH, SPAWNING = " 0 0 0 0 0 0 0 0 0 0\n3 0 0", "1 0 999 -998 0 0 0\n", "1 1 1 0 1\n"
SIZE_PATTERNS, DEVIATIONS = "0 0 0 0\n0 0 0 0\n12", "2 2001 2015 2 0\n"
NO_LENGTHS, LAST_FLAGS = "-9999" + " 0" * 13 + "\n9 0 1", "0 0 0 0 0 0\n999"
TWO_SEASONS = {"2001 2015 1 12 2 1 ": "2001 2015 2 3 9 2 1 "}
"""The first season lasts three months, and has all the catch."""


def lines(*values, long=LONG):
    return "".join(f"-9999 99 {value} 0 9 0 -1{long}\n" for value in values)


def short_lines(*values):
    """The edit that adds the lines of the biology's variation in time."""
    return {SEASONAL_FLAGS: lines(*values, long="") + SEASONAL_FLAGS}


def survey_curve(pattern, *values, special=0):
    return {"12 0 0 0\n12 0 0 0": f"12 0 0 0\n{pattern} 0 0 {special}", SURVEY_CURVE: lines(*values)}


def varying_m(codes, *short, more=()):
    return {M_LINE: f"0.1 0.9 0.3 0 99 0 -1 {codes}"} | short_lines(*short) | dict(more)


def two_sexes(after_males=""):
    """The males grow as the females do, but have an M of 0.4 and weigh a fifth more."""
    rows = [row for row in (INVENTED / "data.ss").read_text().splitlines() if len(row.split()) == 18]
    edits = {f"{row}\n": row + " 0" * 9 + "\n" for row in rows} | {NO_LENGTHS: "-9999" + " 0" * 21 + "\n9 0 1"}
    return edits | {
        " 2 1 1 8 1 2": " 2 1 2 8 1 2",
        " # eggs slope\n": f"\n{lines(0.4, *[0] * 5, 1.2e-5, 3)}{after_males}",
    }


def mean_length(age):
    return 56 - 44 * np.exp(-0.35 * age)


def age_length_key(means):
    """[age, size], with both tails in the end bins."""
    cuts = np.concatenate([[-np.inf], EDGES[1:-1], [np.inf]])
    return np.diff(norm.cdf((cuts - means[:, None]) / (0.1 * means[:, None])))


def components(model, state):
    return own_components(model, state.terms)["ss3_components"]
