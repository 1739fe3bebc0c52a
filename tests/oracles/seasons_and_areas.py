"""A stock with three unequal seasons and two unlike areas, followed in plain NumPy. It shares no code with the engine.

January to mid-March (0.2 of a year): fish die, and then move.
The next half year: recruits enter, the stock spawns at 0.45, and fish die.
The rest (0.3): fish die, move again, and become a year older.
"""

from types import SimpleNamespace

import numpy as np
from scipy import optimize

DURATIONS, SPAWNING_TIME, AGES = np.array([0.2, 0.5, 0.3]), 0.45, 6
F_SHARES = np.array([[0.6, 0.1, 0.3], [0.0, 0.8, 0.2]])
"""[fleet, season]. The first fleet fishes in area 0, and the second in area 1."""
RECRUIT_SHARES = np.array([0.7, 0.3])
LEAVING = np.array(
    [[np.linspace(0.05, 0.4, AGES), np.full(AGES, 0.1)], [np.full(AGES, 0.2), np.linspace(0.5, 0, AGES)]]
)
"""[move, area, age], the share that goes to the other area."""


def one_year(numbers, recruits, fleet_f, biology):
    """Follow `numbers` [area, age] through a year in which each fleet has this fully selected F."""
    year = SimpleNamespace(start=numbers.copy(), caught=np.zeros((2, AGES)), mean=np.zeros((2, AGES)), seasons=[])
    for season, duration in enumerate(DURATIONS):
        f = (fleet_f * F_SHARES[:, season])[:, None] * biology.selectivity[:2]
        z = f + biology.m * duration
        if season == 1:
            spawners = numbers * np.exp(-z * (SPAWNING_TIME - 0.2) / duration)
            year.parents = spawners.sum(axis=0) @ (biology.weight * biology.maturity)
            year.recruits = recruits(year.parents) if callable(recruits) else recruits
            numbers = numbers + np.outer(RECRUIT_SHARES * year.recruits, np.eye(AGES)[0])
            spawners = numbers * np.exp(-z * (SPAWNING_TIME - 0.2) / duration)
            year.ssb = spawners.sum(axis=0) @ (biology.weight * biology.maturity)
        year.seasons.append((numbers, z))
        year.caught += numbers * f / z * (1 - np.exp(-z))
        year.mean += duration * numbers * (1 - np.exp(-z)) / z
        numbers = numbers * np.exp(-z)
        if season != 1:
            leaving = numbers * LEAVING[season // 2]
            numbers = numbers - leaving + leaving[::-1]
    year.survivors = np.roll(numbers, 1, axis=1)
    year.survivors[:, -1] += numbers[:, -1]
    year.survivors[:, 0] = 0
    year.landings = year.caught @ biology.weight
    year.fully_selected_f = (fleet_f[:, None] * biology.selectivity[:2]).max()
    return year


def numbers_at(year, time):
    """The fish [area, age] that are alive at a time of year."""
    season = np.searchsorted(np.cumsum(DURATIONS), time)
    numbers, z = year.seasons[season]
    return numbers * np.exp(-z * (time - DURATIONS[:season].sum()) / DURATIONS[season])


def per_recruit(fleet_f, biology):
    """The year in which one recruit a year has settled, after 300 years."""
    numbers = np.zeros((2, AGES))
    for _ in range(300):
        year = one_year(numbers, 1.0, fleet_f, biology)
        numbers = year.survivors
    return year


def multiplier_for_catch(numbers, recruits, fleet_f, biology, catch):
    """The multiple of `fleet_f` at which both fleets together land `catch`."""
    return optimize.brentq(
        lambda k: one_year(numbers, recruits, k * fleet_f, biology).landings.sum() - catch, 0, 50, xtol=1e-14
    )
