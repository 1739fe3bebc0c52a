"""A stock with seasons, areas, movement and tags, in plain NumPy. It judges the engine, and made two examples' data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

AGES, YEARS = np.arange(1, 7), np.arange(2001, 2021)
WEIGHT, MATURITY = np.array([0.1, 0.3, 0.6, 0.9, 1.2, 1.4]), np.array([0, 0.4, 0.9, 1, 1, 1])
M, R0, STEEPNESS = 0.3, 5000.0, 0.75


def logistic(midpoint):
    curve = 1 / (1 + np.exp(-(AGES - midpoint) / 0.5))
    return curve / curve.max()


@dataclass
class Stock:
    """Each area has one fleet and one survey, which are named after it."""

    months: list
    areas: list
    f: np.ndarray  # [year, season, area], of the whole season
    deviations: np.ndarray
    spawning_time: float = 0.0
    settling_time: float = 0.0
    survey_time: float = 0.5
    log_weights: list = field(default_factory=lambda: [0.0])
    moves: list = field(default_factory=list)  # (season, from, to, log odds at age 2, log odds at age 5)
    releases: list = field(default_factory=list)  # (year, season, area, age, number), as positions
    initial_loss: float = 0.0
    loss_rate: float = 0.0
    reporting: float = 1.0

    def __post_init__(self):
        self.durations = np.array(self.months) / 12
        self.starts = np.cumsum(self.durations) - self.durations
        numbers = np.zeros((len(self.areas), len(AGES)))
        for _ in range(150):
            numbers, ssb0, *_ = self.year(numbers, R0, 0 * self.f[0])
        self.years, ssb = [], ssb0.sum()
        for f, deviation in zip(self.f, self.deviations):
            recruits = 4 * STEEPNESS * R0 * ssb / (ssb0.sum() * (1 - STEEPNESS) + (5 * STEEPNESS - 1) * ssb)
            numbers, *record = self.year(numbers, recruits * np.exp(deviation), f)
            self.years.append(record)
            ssb = record[0].sum()
        self.ssb, self.caught, self.surveyed = map(np.array, zip(*self.years))

    def season_of(self, time):
        return np.searchsorted(self.starts, time + 1e-9) - 1

    def end_season(self, numbers, season):
        """Age the fish if the year ends, and then move them."""
        if season == len(self.months) - 1:
            numbers = np.column_stack([0 * numbers[:, 0], numbers[:, :-2], numbers[:, -2:].sum(axis=1)])
        odds = np.eye(len(self.areas))[..., None] * np.ones(len(AGES))
        for _, source, to, young, old in (move for move in self.moves if move[0] == season):
            odds[source, to] = np.exp(np.interp(AGES, [2, 5], [young, old]))
        return np.einsum("ac,abc->bc", numbers, odds / odds.sum(axis=1, keepdims=True))

    def year(self, numbers, recruits, f):
        """Return next year's numbers, each area's SSB, the catch [season, area, age] and the surveyed fish."""
        caught, shares = [], np.exp(self.log_weights) / np.exp(self.log_weights).sum()
        for season, (start, duration) in enumerate(zip(self.starts, self.durations)):
            if season == self.season_of(self.settling_time):
                numbers = numbers + np.outer(shares, AGES == 1) * recruits * np.exp(M * (self.settling_time - start))
            fishing = np.outer(f[season], logistic(2.5))
            z = fishing + M * duration
            if season == self.season_of(self.spawning_time):
                ssb = numbers * np.exp(-z * (self.spawning_time - start) / duration) @ (WEIGHT * MATURITY)
            if season == self.season_of(self.survey_time):
                surveyed = numbers * np.exp(-z * (self.survey_time - start) / duration) * logistic(1.5)
                surveyed[:, 0] *= self.survey_time >= self.settling_time
            caught.append(numbers * fishing / z * (1 - np.exp(-z)))
            numbers = self.end_season(numbers * np.exp(-z), season)
        return numbers, ssb, caught, surveyed

    def recaptures(self):
        """Return the expected recaptures, with a row for each group, season and fleet."""
        rows, count = [], len(self.months)
        for group, (first_year, first_season, area, age, number) in enumerate(self.releases, 1):
            tagged = np.zeros((len(self.areas), len(AGES)))
            tagged[area, age] = number * (1 - self.initial_loss)
            for year, season in (
                divmod(k, count) for k in range(first_year * count + first_season, len(YEARS) * count)
            ):
                fishing = np.outer(self.f[year, season], logistic(2.5))
                z = fishing + (M + self.loss_rate) * self.durations[season]
                found = (tagged * fishing / z * (1 - np.exp(-z))).sum(axis=1) * self.reporting
                rows += [(group, YEARS[year], season + 1, *pair) for pair in zip(self.areas, found)]
                tagged = self.end_season(tagged * np.exp(-z), season)
        return pd.DataFrame(rows, columns=["group", "year", "season", "fleet", "number"])

    def release_table(self):
        rows = [(YEARS[y], s + 1, self.areas[area], AGES[age], n) for y, s, area, age, n in self.releases]
        return pd.DataFrame(rows, columns=["year", "season", "area", "age", "number"]).assign(
            group=lambda t: t.index + 1
        )

    def catch_table(self):
        """The catch in weight and by age, with a row for each year, season and area."""
        rows = pd.MultiIndex.from_product(
            [YEARS, 1 + np.arange(len(self.months)), self.areas], names=["year", "season", "area"]
        )
        by_age = pd.DataFrame(self.caught.reshape(-1, len(AGES)), rows, AGES)
        return by_age.assign(catch=by_age @ WEIGHT).reset_index()

    def survey_table(self):
        rows = pd.MultiIndex.from_product([YEARS, self.areas], names=["year", "area"])
        by_age = pd.DataFrame(self.surveyed.reshape(-1, len(AGES)), rows, AGES)
        return by_age.assign(index=by_age @ WEIGHT).reset_index()


def random_stock(seed):
    rng = np.random.default_rng(seed)
    months, areas = [[12], [3, 9], [2, 6, 4]][(seed + 2) % 3], ["north", "south", "east"][: 2 + seed // 2 % 2]
    routes = [(s, a, b) for s in range(len(months)) for a in range(len(areas)) for b in range(len(areas)) if a != b]
    return Stock(
        months=months,
        areas=areas,
        f=rng.uniform(0.02, 0.06, (len(YEARS), len(months), len(areas))) * np.array(months)[:, None],
        deviations=rng.normal(0, 0.4, len(YEARS)),
        spawning_time=rng.uniform(),
        settling_time=rng.uniform() * rng.integers(2),
        survey_time=rng.uniform(),
        log_weights=rng.normal(size=len(areas)),
        moves=[(*route, *rng.normal(-1.5, 1, 2)) for route in routes if rng.random() < 0.6 or route == routes[-1]],
        releases=[(*rng.integers([5, 0, 0, 1], [len(YEARS), len(months), len(areas), 6]), 1000) for _ in range(4)],
        initial_loss=0.1,
        loss_rate=0.05,
        reporting=0.7,
    )


def at_truth(stock):
    """The keys of a model whose parameters are the truth, and whose data have no error."""
    catch, survey = (
        stock.catch_table()[["year", "season", "area", "catch"]],
        stock.survey_table()[["year", "area", "index"]],
    )
    catch = catch if len(stock.months) > 1 else catch.drop(columns="season")
    moves = [
        {
            "season": s + 1,
            "from": stock.areas[a],
            "to": stock.areas[b],
            "log_odds": young,
            "old_log_odds": old,
            "classes": [2, 5],
        }
        for s, a, b, young, old in stock.moves
    ]
    return {
        "ages": [1, 6],
        "seasons": stock.months,
        "areas": {"names": stock.areas, "movement": moves},
        "biology": {
            "natural_mortality": M,
            "weight": WEIGHT,
            "maturity": MATURITY,
            "spawning_time": stock.spawning_time,
        },
        "initial": {"form": "equilibrium"},
        "recruitment": {
            "form": "beverton_holt",
            "r0": {"start": R0},
            "steepness": STEEPNESS,
            "deviations": stock.deviations.tolist(),
            "settlements": 1 + 12 * stock.settling_time,
            "shares": [{"area": area, "log_weight": weight} for area, weight in zip(stock.areas, stock.log_weights)],
        },
        "fleets": {
            area: {
                "area": area,
                "catch": {"data": {"file": catch, "where": {"area": area}}},
                "f_from_catch": True,
                "selectivity": {"midpoint": 2.5, "spread": 0.5},
            }
            for area in stock.areas
        },
        "surveys": {
            f"{area}_survey": {
                "area": area,
                "time": stock.survey_time,
                "index": {"data": {"file": survey, "where": {"area": area}}, "cv": 0.2},
                "catchability": 1.0,
                "selectivity": {"midpoint": 1.5, "spread": 0.5},
            }
            for area in stock.areas
        },
        "tags": {
            "releases": stock.release_table(),
            "recaptures": stock.recaptures().round(),
            "initial_loss": stock.initial_loss,
            "loss_rate": stock.loss_rate,
            "reporting": dict.fromkeys(stock.areas, stock.reporting),
            "overdispersion": 2.0,
            "mixing": 1,
            "last_period": 6,
        },
    }
