"""A stock with seasons, areas, populations and tags, in plain NumPy. It judges the engine, and made examples' data."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

AGES, YEARS = np.arange(1, 7), np.arange(2001, 2021)
WEIGHT, MATURITY = np.array([0.1, 0.3, 0.6, 0.9, 1.2, 1.4]), np.array([0, 0.4, 0.9, 1, 1, 1])
M, R0, STEEPNESS = 0.3, 5000.0, 0.75


def logistic(midpoint):
    curve = 1 / (1 + np.exp(-(AGES - midpoint) / 0.5))
    return curve / curve.max()


@dataclass
class Population:
    home: int
    r0: float
    steepness: float
    deviations: np.ndarray
    log_odds: np.ndarray  # [area], of spending the year there; 0 at home


@dataclass
class Stock:
    """Each area has one fleet and one survey, which are named after it. Numbers are [population, area, age]."""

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
    populations: dict = field(default_factory=dict)  # with these, a release's area may be a population's name

    def __post_init__(self):
        self.durations = np.array(self.months) / 12
        self.starts = np.cumsum(self.durations) - self.durations
        each = list(self.populations.values()) or [Population(0, R0, STEEPNESS, self.deviations, None)]
        self.r0, self.steepness = np.array([(own.r0, own.steepness) for own in each]).T
        self.settling = np.exp([self.log_weights]) / np.exp(self.log_weights).sum()
        if self.populations:
            self.settling = np.eye(len(self.areas))[[own.home for own in each]]
        numbers = np.zeros((len(each), len(self.areas), len(AGES)))
        for _ in range(150):
            numbers, ssb0, *_ = self.year(numbers, self.r0, 0 * self.f[0])
        self.years, self.ssb0, ssb = [], ssb0.sum(axis=1), ssb0.sum(axis=1)
        for f, deviations in zip(self.f, np.transpose([own.deviations for own in each])):
            numbers, *record = self.year(numbers, self.curve(ssb) * np.exp(deviations), f)
            self.years.append(record)
            ssb = record[0].sum(axis=1)
        ssb, self.caught, self.surveyed, self.numbers = map(np.array, zip(*self.years))
        self.ssb, self.population_ssb, self.survivors = ssb.sum(axis=1), ssb.sum(axis=2), numbers

    def curve(self, ssb):
        h = self.steepness
        return 4 * h * self.r0 * ssb / (self.ssb0 * (1 - h) + (5 * h - 1) * ssb)

    def projected(self, f, years):
        """Return each population's SSB, and the catch, of so many more years at this F [season, area]."""
        numbers, ssb, path = self.survivors, self.population_ssb[-1], []
        for _ in range(years):
            numbers, by_area, caught, *_ = self.year(numbers, self.curve(ssb), f)
            path.append((ssb := by_area.sum(axis=1), np.sum(np.array(caught) @ WEIGHT)))
        return tuple(map(np.array, zip(*path)))

    def season_of(self, time):
        return np.searchsorted(self.starts, time + 1e-9) - 1

    def mixed(self, numbers):
        """Send each population's fish, wherever they are, to the areas in which they spend the year."""
        if not self.populations:
            return numbers
        odds = np.exp([own.log_odds for own in self.populations.values()])
        return numbers.sum(axis=1, keepdims=True) * (odds / odds.sum(axis=1, keepdims=True))[..., None]

    def end_season(self, numbers, season):
        """Age the fish if the year ends, and then move them."""
        if season == len(self.months) - 1:
            numbers = np.dstack([0 * numbers[..., 0], numbers[..., :-2], numbers[..., -2:].sum(axis=2)])
        odds = np.eye(len(self.areas))[..., None] * np.ones(len(AGES))
        for _, source, to, young, old in (move for move in self.moves if move[0] == season):
            odds[source, to] = np.exp(np.interp(AGES, [2, 5], [young, old]))
        return np.einsum("pac,abc->pbc", numbers, odds / odds.sum(axis=1, keepdims=True))

    def year(self, numbers, recruits, f):
        """Return next year's numbers, the SSB, the catch [season, area, age], the surveyed fish, and each season's."""
        caught, opening = [], []
        for season, (start, duration) in enumerate(zip(self.starts, self.durations)):
            if season == self.season_of(self.settling_time):
                settling = (self.settling * recruits[:, None])[..., None] * (AGES == 1)
                numbers = numbers + settling * np.exp(M * (self.settling_time - start))
            opening.append(numbers := numbers if season else self.mixed(numbers))
            fishing = np.outer(f[season], logistic(2.5))
            z, in_areas = fishing + M * duration, numbers.sum(axis=0)
            if season == self.season_of(self.spawning_time):
                ssb = numbers * np.exp(-z * (self.spawning_time - start) / duration) @ (WEIGHT * MATURITY)
            if season == self.season_of(self.survey_time):
                surveyed = in_areas * np.exp(-z * (self.survey_time - start) / duration) * logistic(1.5)
                surveyed[:, 0] *= self.survey_time >= self.settling_time
            caught.append(in_areas * fishing / z * (1 - np.exp(-z)))
            numbers = self.end_season(numbers * np.exp(-z), season)
        return numbers, ssb, caught, surveyed, opening

    def recaptures(self):
        """Return the expected recaptures, with a row for each group, season and fleet."""
        rows, count = [], len(self.months)
        for group, (first_year, first_season, place, age, number) in enumerate(self.releases, 1):
            tagged = np.zeros_like(self.survivors)
            among = (
                np.s_[list(self.populations).index(place), :, age] if isinstance(place, str) else np.s_[:, place, age]
            )
            present = self.numbers[first_year, first_season][among]
            tagged[among] = number * (1 - self.initial_loss) * (present / present.sum() if present.any() else 1)
            for year, season in (
                divmod(k, count) for k in range(first_year * count + first_season, len(YEARS) * count)
            ):
                fishing = np.outer(self.f[year, season], logistic(2.5))
                z = fishing + (M + self.loss_rate) * self.durations[season]
                found = (tagged * fishing / z * (1 - np.exp(-z))).sum(axis=(0, 2)) * self.reporting
                rows += [(group, YEARS[year], season + 1, *pair) for pair in zip(self.areas, found)]
                tagged = self.end_season(tagged * np.exp(-z), season)
                tagged = self.mixed(tagged) if season == count - 1 else tagged
        return pd.DataFrame(rows, columns=["group", "year", "season", "fleet", "number"])

    def release_table(self):
        rows = [
            (YEARS[y], s + 1, *(("", place) if isinstance(place, str) else (self.areas[place], "")), AGES[age], n)
            for y, s, place, age, n in self.releases
        ]
        table = pd.DataFrame(rows, columns=["year", "season", "area", "population", "age", "number"])
        return table.assign(group=table.index + 1).drop(columns=[] if self.populations else "population")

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


def homing_stock(seed):
    """The random stock as two or three populations. Two of its groups of tags are of a population, not of an area."""
    stock, rng, populations = random_stock(seed), np.random.default_rng([seed, 1]), {}
    for name in ["red", "blue", "green"][: 2 + seed % 2]:
        home, log_odds = len(populations) % len(stock.areas), rng.normal(-1, 0.7, len(stock.areas))
        log_odds[home] = 0
        deviations = rng.normal(0, 0.4, len(YEARS))
        populations[name] = Population(home, rng.uniform(1000, 5000), rng.uniform(0.4, 0.9), deviations, log_odds)
    releases = [(*one[:2], place, *one[3:]) for one, place in zip(stock.releases, ["blue", 0, "red", 1])]
    return replace(stock, populations=populations, releases=releases)


def at_truth(stock):
    """The keys of a model whose parameters are the truth, and whose data have no error."""
    catch, survey = (
        stock.catch_table()[["year", "season", "area", "catch"]],
        stock.survey_table()[["year", "area", "index"]],
    )
    catch = catch if len(stock.months) > 1 else catch.drop(columns="season")
    last_that_acts = len(stock.months) - bool(stock.populations)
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
    content = {
        "ages": [1, 6],
        "seasons": stock.months,
        "areas": {"names": stock.areas, "movement": [move for move in moves if move["season"] <= last_that_acts]},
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
    if stock.populations:
        del content["recruitment"]["shares"], content["recruitment"]["deviations"]
        content["populations"] = {
            name: {
                "home": stock.areas[own.home],
                "r0": {"start": own.r0},
                "steepness": own.steepness,
                "deviations": own.deviations.tolist(),
                "log_odds": {area: own.log_odds[a] for a, area in enumerate(stock.areas) if a != own.home},
            }
            for name, own in stock.populations.items()
        }
    return content
