"""Random small stocks that cross the model's options, and a plain NumPy simulator to judge the product by.

A `design` seed picks the options that change the compiled code, and a `draw` seed picks every number.
Nothing here calls the product.
"""

from dataclasses import dataclass
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import optimize, stats

YEARS, CLASSES = np.arange(2001, 2013), 5
EDGES = 20.0 + 10 * np.arange(CLASSES + 1)
PRECISE_CV, MANY_FISH = 0.002, 1e5


def options(design):
    rng = np.random.default_rng([design, 0])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    fleets = pick(1, 2, 2, 3)
    return SimpleNamespace(
        by_size=pick(False, False, True),
        sexes=pick(1, 2),
        first_age=pick(0, 0, 1, 2, 3),
        curve=pick("mean", "beverton_holt", "ricker"),
        fleets=fleets,
        discards=[pick(False, True) for _ in range(fleets)],
        directed=[True, *(pick(False, True) for _ in range(fleets - 1))],
        closed=pick((), (2012,), (2006, 2011, 2012), (2005,)),
        stopped=fleets > 1 and pick(False, True),
        blocks=pick(False, True),
        m_walk=pick(False, True),
        f_walk=pick(False, True),
        q_walk=pick(False, True),
        pulse=pick(False, False, True),
        mean_f=pick(False, True),
        free_start=pick(False, True),
    )


def random_stock(design, draw, o=None):
    o, rng = o or options(design), np.random.default_rng([design, draw, 1])
    x = EDGES[:-1] + 5 if o.by_size else o.first_age + np.arange(CLASSES, dtype=float)
    step, names, u = x[1] - x[0], ["trawl", "net", "line"][: o.fleets], rng.uniform
    p = {"recruitment.r0": 10 ** u(2, 5), "sonar.catchability": u(0.1, 2)}
    p |= {"sonar.selectivity.midpoint": x[0] + step * u(0, 0.8), "sonar.selectivity.spread": step * u(0.4, 0.8)}
    for number, name in enumerate(names):
        for block in ["", ".2007"][: 1 + (o.blocks and number == 0)]:
            p[f"{name}.selectivity{block}.midpoint"] = x[0] + step * u(0.7, 2.2)
            p[f"{name}.selectivity{block}.spread"] = step * u(0.3, 0.7)
        level = u(0.15, 0.35) / o.fleets if o.directed[number] else u(0.02, 0.25)
        idle = YEARS[4:] if o.stopped and number == 1 else o.closed if o.directed[number] else ()
        p |= {f"{name}.f[{y}]": level * rng.lognormal(0, 0.3) for y in YEARS if y not in idle}
    p |= {f"recruitment.deviation[{y}]": rng.normal(0, 0.4) for y in YEARS}
    p |= {f"natural_mortality.step[{y}]": rng.normal(0, 0.02) for y in YEARS[1:] if o.m_walk}
    p |= {f"sonar.catchability.step[{y}]": 0.0 for y in YEARS[1:] if o.q_walk}
    size = ((np.arange(CLASSES) + 1.5) / CLASSES) ** u(1.2, 2.5)
    stock = Stock(
        o,
        x,
        names,
        p,
        m=u(0.2, 0.5, (o.sexes, 1)) * np.linspace(u(1, 1.5), 1, CLASSES),
        weight=size * u(0.8, 1.2, (1, o.sexes, 1)) * u(0.9, 1.1, (len(YEARS), 1, 1)),
        maturity=np.minimum(u(0, 0.4) + u(0.25, 0.5) * np.arange(CLASSES), 1),
        spawning_time=rng.choice([0, u(0.1, 0.9), 1]),
        survey_time=u(0.1, 0.9),
        steepness=u(0.55, 0.95),
        released=u(0.3, 1, (o.fleets, 1)) * np.linspace(0.9, 0.1, CLASSES) * np.array(o.discards)[:, None],
        discard_mortality=u(0.2, 1, o.fleets),
        growth={"linf": u(80, 100), "k": u(0.15, 0.3), "variance_intercept": u(10, 20), "variance_slope": u(0.5, 1)},
        biology_years=int(rng.choice([1, 1, 3])),
        selectivity_years=int(rng.choice([1, 1, 8])),
    )
    if stock.free_start:
        start = stock.unfished_survivors(p) * rng.lognormal(-0.3, 0.2, (o.sexes, CLASSES))
        p |= {name: start[place] for name, place in stock.start_names().items()}
    return stock


@dataclass
class Stock:
    o: SimpleNamespace
    x: np.ndarray
    names: list
    truth: dict
    m: np.ndarray
    weight: np.ndarray
    maturity: np.ndarray
    spawning_time: float
    survey_time: float
    steepness: float
    released: np.ndarray
    discard_mortality: np.ndarray
    growth: dict
    biology_years: int
    selectivity_years: int
    most_f = 10

    def __post_init__(self):
        self.lag = 1 if self.o.by_size else self.o.first_age
        self.free_start = self.o.free_start and not self.o.by_size
        self.moves, self.entry = np.eye(CLASSES, k=1), np.eye(CLASSES)[0]
        self.moves[-1, -1] = 1
        if self.o.by_size:
            mean = (self.growth["linf"] - self.x[:, None]) * (1 - np.exp(-self.growth["k"]))
            variance = self.growth["variance_intercept"] + self.growth["variance_slope"] * mean
            below = stats.gamma.cdf(EDGES[None, 1:-1] - self.x[:, None], mean**2 / variance, scale=variance / mean)
            self.moves = np.diff(below, prepend=0, append=1)
            self.entry = np.diff(stats.gamma.cdf(EDGES, (28 / 6) ** 2, scale=36 / 28))
        self.entry = self.entry / self.entry.sum() / self.o.sexes

    def start_names(self):
        sexes = ["female,", "male,"] if self.o.sexes == 2 else [""]
        return {
            f"initial.numbers[{sex}{self.x[c]:g}]": (s, c) for s, sex in enumerate(sexes) for c in range(1, CLASSES)
        }

    def logistic(self, p, name):
        curve = 1 / (1 + np.exp((p[f"{name}.midpoint"] - self.x) / p[f"{name}.spread"]))
        return curve / curve.max()

    def conditions(self, p, y):
        """The year at position `y`. A parameter that `p` lacks is the F of a closed year, or no step."""
        late = [self.o.blocks and name == "trawl" and YEARS[y] >= 2007 for name in self.names]
        return SimpleNamespace(
            m=self.m * np.exp(sum(p.get(f"natural_mortality.step[{year}]", 0) for year in YEARS[: y + 1])),
            weight=self.weight[y],
            landed_weight=self.weight[y],
            f=np.array([p.get(f"{name}.f[{YEARS[y]}]", 0.0) for name in self.names]),
            selected=np.array(
                [[self.logistic(p, f"{n}.selectivity{'.2007' * bool(k)}")] for n, k in zip(self.names, late)]
            ),
        )

    def rates(self, now):
        """Landing rates by [fleet, sex, class], and total fishing mortality by [sex, class]."""
        caught = now.f[:, None, None] * now.selected
        landed = caught * (1 - self.released[:, None])
        return landed, (landed + (caught - landed) * self.discard_mortality[:, None, None]).sum(axis=0)

    def alive(self, now, time):
        return np.exp(-self.rates(now)[1] * (time > 0 if self.o.pulse else time) - now.m * time)

    def ssb(self, now, numbers):
        return (numbers * self.alive(now, self.spawning_time) * now.weight)[0] @ self.maturity

    def landed(self, now, numbers):
        """Numbers by [fleet, sex, class]."""
        rate, f = self.rates(now)
        z = np.maximum(f + now.m * (not self.o.pulse), 1e-12)
        return rate * numbers * -np.expm1(-z) / z

    def directed_landings(self, now, numbers):
        return (self.landed(now, numbers) * now.landed_weight)[np.array(self.o.directed)].sum()

    def survivors(self, now, numbers):
        return (numbers * self.alive(now, 1.0)) @ self.moves

    def steady(self, now):
        """The survivors that one recruit a year leaves at the start of a year."""
        alive, survivors = self.alive(now, 1.0), np.zeros((self.o.sexes, CLASSES))
        for _ in range(200):
            survivors = ((survivors + self.entry) * alive) @ self.moves
        return survivors

    def unfished_survivors(self, p):
        return p["recruitment.r0"] * self.steady(at_level(self.conditions(p, 0), 0.0))

    def curve(self, p):
        """Recruits as a function of spawners."""
        anchor = at_level(self.conditions(p, 0 if self.o.m_walk else len(YEARS) - 1), 0.0)
        r0, h = p["recruitment.r0"], self.steepness
        s0 = r0 * self.ssb(anchor, self.steady(anchor) + self.entry * (self.lag > 0))
        return {
            "mean": lambda s: r0,
            "beverton_holt": lambda s: 4 * h * r0 * s / (s0 * (1 - h) + (5 * h - 1) * s),
            "ricker": lambda s: s / s0 * r0 * (5 * h) ** (1.25 * (1 - s / s0)),
        }[self.o.curve]

    def before_recruits(self, years, y):
        """The conditions of spawners whose offspring arrive in the same year. In a projection, last year's F."""
        if y < len(YEARS):
            return years[y]
        directed = np.array(self.o.directed)
        last, now = (self.reported_f(at_level(own, directed)) for own in years[y - 1 : y + 1])
        return at_level(years[y], np.where(directed, last / now if now else 0.0, 1.0))

    def run(self, p, years, deviations, survivors):
        """The numbers and SSB of each of `years`."""
        curve, before, numbers, ssb = self.curve(p), self.ssb(self.before_recruits(years, 0), survivors), [], []
        for y, (now, deviation) in enumerate(zip(years, deviations)):
            if self.lag == 0:
                spawners = self.ssb(self.before_recruits(years, y), survivors)
            else:
                spawners = ssb[y - self.lag] if y >= self.lag else before
            numbers.append(survivors + self.entry * curve(spawners) * np.exp(deviation))
            ssb.append(self.ssb(now, numbers[-1]))
            survivors = self.survivors(now, numbers[-1])
        return np.array(numbers), np.array(ssb)

    def first_survivors(self, p):
        start = self.unfished_survivors(p)
        for name, place in self.start_names().items() if self.free_start else ():
            start[place] = p[name]
        return start

    def estimates(self, fit):
        return dict(zip(fit.parameters["parameter"], fit.parameters["estimate"]))

    def deviations(self, p):
        return [p[f"recruitment.deviation[{y}]"] for y in YEARS]

    def history(self, p):
        years = [self.conditions(p, y) for y in range(len(YEARS))]
        return years, *self.run(p, years, self.deviations(p), self.first_survivors(p))

    def present(self, p):
        """Mean biology; the directed fleets as in the chosen open years, or the last; the others as chosen."""
        years, directed = self.history(p)[0], np.array(self.o.directed)
        chosen = years[-self.selectivity_years :]
        fished = [now for now in years if now.f[directed].any()]
        pattern = [now for now in chosen if now.f[directed].any()] or fished[-1:]

        def mean(name, some):
            return np.mean([getattr(now, name) for now in some], axis=0)

        return SimpleNamespace(
            m=mean("m", years[-self.biology_years :]),
            weight=mean("weight", years[-self.biology_years :]),
            landed_weight=mean("landed_weight", years[-self.biology_years :]),
            f=np.where(directed, mean("f", pattern), mean("f", chosen)),
            selected=np.where(directed[:, None, None], mean("selected", pattern), mean("selected", chosen)),
        )

    def reported_f(self, now):
        dead = self.rates(now)[1]
        return dead[:, 2:].mean() if self.o.mean_f else dead.max()

    def at_f(self, now, f):
        """`now`, with the directed fleets scaled until the reported F is `f`."""

        def scaled(level):
            return at_level(now, np.where(self.o.directed, level, 1.0))

        def excess(level):
            return self.reported_f(scaled(level)) - f

        return scaled(0.0 if excess(0.0) >= 0 else optimize.brentq(excess, 0, 1e6, xtol=1e-13))

    def spawning_ratio(self, now):
        fished, unfished = (self.ssb(one, self.steady(one) + self.entry) for one in (now, at_level(now, 0.0)))
        return fished / unfished

    def long_run(self, p, now, years=600):
        """The directed fleets' landings, and SSB, after many years."""
        numbers, ssb = self.run(p, [now] * years, np.zeros(years), self.unfished_survivors(p))
        return self.directed_landings(now, numbers[-1]), ssb[-1]

    def exact_data(self):
        """Totals, and numbers by [year, sex, class], without noise, by gear."""
        years, numbers, _ = self.history(self.truth)
        fish = dict(zip(self.names, np.stack([self.landed(*pair) for pair in zip(years, numbers)], axis=1)))
        selected = self.truth["sonar.catchability"] * self.logistic(self.truth, "sonar.selectivity")
        fish["sonar"] = numbers * selected * [self.alive(now, self.survey_time) for now in years]
        ones = np.ones(len(YEARS))
        return {
            name: ((own * self.weight).sum(axis=(1, 2)), PRECISE_CV * ones, own, MANY_FISH * ones)
            for name, own in fish.items()
        }

    def table(self, values):
        """Values [year, sex, class] as a wide table."""
        years, sexes = YEARS[0] + np.arange(len(values)), ["female", "male"][: self.o.sexes]
        index = pd.MultiIndex.from_product([years, sexes], names=["year", "sex"])
        frame = pd.DataFrame(values.reshape(-1, CLASSES), index, self.labels).reset_index()
        return frame if self.o.sexes == 2 else frame.drop(columns="sex")

    @property
    def labels(self):
        return [int(label) for label in (EDGES[:-1] if self.o.by_size else self.x)]

    def model(self, data, weight_unit=1.0, catch_unit=1.0, rename=str, order=1):
        """The keys of a model file. `data` holds each gear's totals, log SDs, compositions and sample sizes."""
        o, gears = self.o, {}
        for name, (total, sd, fish, size) in data.items():
            key, years = "index" if name == "sonar" else "catch", YEARS[0] + np.arange(len(total))
            totals = pd.DataFrame({"year": years, key: total * catch_unit, "log_sd": sd})
            shares = self.table(fish).assign(sample_size=np.repeat(size, o.sexes))
            gears[name] = {key: totals, "composition": shares[np.repeat(fish.sum(axis=(1, 2)) > 0, o.sexes)]}
        for number, name in enumerate(self.names):
            gears[name] |= {"directed": o.directed[number]} | ({"f_walk": 1.0} if o.f_walk else {})
            if o.discards[number]:
                gears[name]["released"] = self.released[number].tolist()
                gears[name]["discard_mortality"] = float(self.discard_mortality[number])
        if o.blocks:
            gears["trawl"]["selectivity"] = [{}, {"from": 2007}]
        later = np.repeat([self.weight[-self.biology_years :].mean(axis=0)], len(years) - len(YEARS), axis=0)
        content = {
            "simulated": True,
            "sexes": o.sexes,
            "catch_equation": "pulse" if o.pulse else "baranov",
            "biology": {
                "natural_mortality": self.m.tolist(),
                "mortality_walk": 0.05 if o.m_walk else None,
                "weight": self.table(np.concatenate([self.weight, later]) * weight_unit),
                "maturity": self.maturity.tolist(),
                "spawning_time": float(self.spawning_time),
            },
            "recruitment": {"form": o.curve, "steepness": None if o.curve == "mean" else self.steepness},
            "initial": {"form": "free" if self.free_start else "equilibrium"},
            "fleets": {rename(name): gears[name] for name in self.names[::order]},
            "surveys": {
                "sonar": gears["sonar"] | {"time": self.survey_time, "catchability_walk": 0.01 if o.q_walk else None}
            },
            "report": {"f_classes": [self.labels[2], self.labels[-1]] if o.mean_f else None},
            "reference_points": {
                "recruitment": "median",
                "biology_years": self.biology_years,
                "selectivity_years": self.selectivity_years,
            },
        }
        if not o.by_size:
            return content | {"ages": [o.first_age, o.first_age + CLASSES - 1]}
        content["recruitment"]["sizes"] = {"mean": 28.0, "sd": 6.0}
        return content | {"sizes": {"edges": EDGES.tolist()}, "growth": self.growth}


def at_level(now, level):
    return SimpleNamespace(**vars(now) | {"f": now.f * level})


def choices(o):
    """A design's options, with those that take the same path through the model counted as one choice."""
    youngest = "by size" if o.by_size else min(o.first_age, 2)
    closure = "last year" if YEARS[-1] in o.closed else "earlier" if o.closed else "never"
    merged = {"first_age": youngest, "closed": closure, "fleets": o.fleets > 1, "discards": any(o.discards)}
    merged |= {"directed": all(o.directed), "free_start": o.free_start and not o.by_size}
    return {name: choice for name, choice in (vars(o) | merged).items() if name != "by_size"}


def pairs_in(designs):
    """The pairs of choices that occur together in some of these designs."""
    return {pair for o in designs for pair in combinations(choices(o).items(), 2)}
