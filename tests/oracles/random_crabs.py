"""Random small crab stocks that cross stages, moulting and seasons, and a plain NumPy judge of them.

Numbers are [sex, stage, class], and a stock without stages has one. Nothing here calls the product.
"""

from dataclasses import dataclass
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit

STAGES = {None: [None], "shell": ["new", "old"], "maturity": ["immature", "mature"], "terminal": ["immature", "mature"]}
SEASONS, FISHING, MATING = 3, 2, 3


def crab_options(design):
    rng = np.random.default_rng([design, 32])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    return SimpleNamespace(
        stages=pick(*STAGES),
        sexes=pick(1, 2),
        growth=pick("line", "power", "two_points", "by_class", "matrix"),
        distribution=pick("gamma", "gamma_size", "normal"),
        moult=pick(None, "spread", "cv"),
        growth_season=pick(1, 3),
        recruit_season=pick(None, 1, 3),
        start=pick("equilibrium", "shares", "empty"),
        joint=pick(False, True),
        given_maturing=pick(False, True),
    )


def crab_pairs(designs):
    """The pairs of choices that occur together in some of these designs."""
    return {pair for o in designs for pair in combinations(vars(o).items(), 2)}


def random_crab(design, o=None, years=range(2001, 2013), edges=range(40, 131, 15)):
    o, rng, years = o or crab_options(design), np.random.default_rng([design, 33]), np.array(years)
    u, crab = rng.uniform, Crab(o, years, np.array(edges, float), {}, rng.dirichlet([4, 1, 4]))
    p = {"recruitment.r0": 10 ** u(3, 4), "trawl.catchability": u(0.4, 0.9)}
    p |= {"trawl.selectivity.midpoint": u(50, 60), "trawl.selectivity.spread": u(6, 10)}
    p |= {"pots.selectivity.midpoint": u(80, 95), "pots.selectivity.spread": u(6, 10)}
    p |= {f"pots.f[{y}]": 0.5 * rng.lognormal(0, 0.3) for y in years}
    p |= {f"bycatch.f[{y}]": 0.03 * rng.lognormal(0, 0.3) for y in years}
    p |= {f"recruitment.deviation[{y}]": rng.normal(0, 0.4) for y in years}
    p |= {f"recruitment.female_fraction.deviation[{y}]": rng.normal(0, 0.2) for y in years if o.sexes == 2}
    p |= {"pots.female_ratio": u(0.2, 0.6)} if o.sexes == 2 else {}
    crab.truth = p
    return crab


@dataclass
class Crab:
    o: SimpleNamespace
    years: np.ndarray
    edges: np.ndarray
    truth: dict
    m_shares: np.ndarray
    M, OF_FIRST_STAGE, SURVEY_TIME, HANDLING = 0.3, 1.3, 0.4, 0.3

    def __post_init__(self):
        o, x = self.o, (self.edges[1:] + self.edges[:-1]) / 2
        self.x, self.stages, self.sexes = x, STAGES[o.stages], ["female", "male"] if o.sexes == 2 else [None]
        self.shape, self.by_maturity = (o.sexes, len(self.stages), len(x)), o.stages in ("maturity", "terminal")
        self.weight, self.kept = (x / 100) ** 3, expit((x - 95) / 4)
        self.mature = np.array([[0.0], [1.0]]) if self.by_maturity else expit((x - 80) / 8)[None]
        self.m = self.M * np.array([self.OF_FIRST_STAGE, 1.0] if o.stages else [1.0])[:, None]
        self.moults = expit((110 - x) / 11) if o.moult else np.ones(len(x))
        self.matures, self.grows = expit((x - 95) / 12), self._growth_matrix()
        self.sizes = np.diff(stats.gamma.cdf(self.edges, 50 / 1.5, scale=1.5))
        self.first_shares = 1 + 0.3 * np.sin(np.arange(np.prod(self.shape))).reshape(self.shape)

    def increments(self):
        x, exponent = self.x, np.log(140 / 62) / np.log(120 / 45)
        means = {"power": 2 * x**0.89 - x, "two_points": 62 * (x / 45) ** exponent - x, "by_class": 16 + np.cos(x)}
        return means.get(self.o.growth, 20 - 0.05 * x)

    def _growth_matrix(self):
        """Each row by itself: where an animal that moults from the middle of a class ends."""
        matrix, kind = np.zeros((len(self.x),) * 2), self.o.distribution
        for row, (size, mean) in enumerate(zip(self.x, self.increments())):
            if kind == "gamma_size":
                shares = np.diff(stats.gamma.cdf(self.edges[row:], (size + mean) / 0.5, scale=0.5))
            else:
                law = stats.norm(mean, 5) if kind == "normal" else stats.gamma(mean / 2, scale=2)
                shares = np.diff(law.cdf(self.edges[row + 1 : -1] - size), prepend=0, append=1)
            matrix[row, row:] = shares / shares.sum()
        return matrix

    def after_moult(self, n):
        moulted, stayed = (n * self.moults) @ self.grows, n * (1 - self.moults)
        if self.o.stages is None:
            return moulted + stayed
        if self.o.stages == "shell":
            return np.stack([moulted.sum(axis=1), stayed.sum(axis=1)], axis=1)
        adults = n[:, 1] if self.o.stages == "terminal" else moulted[:, 1] + stayed[:, 1]
        return np.stack([moulted[:, 0] * (1 - self.matures) + stayed[:, 0], adults + moulted[:, 0] * self.matures], 1)

    def selected(self, p, gear):
        curve = expit((self.x - p[f"{gear}.selectivity.midpoint"]) / p[f"{gear}.selectivity.spread"])
        return curve / curve.max()

    def recruits(self, number, females):
        entering = np.zeros(self.shape)
        entering[:, 0] = np.outer([females, 1 - females] if self.o.sexes == 2 else [1], self.sizes / self.sizes.sum())
        return number * entering

    def year(self, p, n, recruits, pots, bycatch):
        """The pots fish in one season. The bycatch is taken all year, within the reach of the survey's net."""
        ratios = np.array([p.get("pots.female_ratio"), 1][-self.o.sexes :])[:, None, None]
        caught, taken = pots * ratios * self.selected(p, "pots"), bycatch * self.selected(p, "trawl") / SEASONS
        n = n + recruits * (self.o.recruit_season is None)
        out = SimpleNamespace(numbers=n, bycatch=0.0)
        for season, share in enumerate(self.m_shares, 1):
            killed = caught * (self.kept + (1 - self.kept) * self.HANDLING) * (season == FISHING)
            z = self.m * share + killed + taken
            exposed = n * -np.expm1(-z) / z
            out.bycatch = out.bycatch + taken * exposed
            if season == 1:
                out.seen = p["trawl.catchability"] * self.selected(p, "trawl") * n * np.exp(-self.SURVEY_TIME * z)
            if season == FISHING:
                out.landed, out.killed = caught * self.kept * exposed, killed * exposed
            if season == MATING:
                out.ssb = (n[-1] * self.mature * self.weight).sum()
            n = n * np.exp(-z)
            n = self.after_moult(n) if season == self.o.growth_season else n
            n = n + recruits * (season == self.o.recruit_season)
        out.survivors, out.dead = n, ((out.killed + out.bycatch) * self.weight).sum()
        return out

    def steady(self, p, recruits, pots, bycatch):
        now = SimpleNamespace(survivors=np.zeros(self.shape))
        for _ in range(150):
            now = self.year(p, now.survivors, recruits, pots, bycatch)
        return now

    def females(self, p, year):
        return expit(p.get(f"recruitment.female_fraction.deviation[{year}]", 0))

    def yearly_recruits(self, p):
        return p["recruitment.r0"] * np.exp([p[f"recruitment.deviation[{y}]"] for y in self.years])

    def history(self, p):
        first = self.recruits(p["recruitment.r0"], self.females(p, self.years[0]))
        starts = {"empty": np.zeros(self.shape), "shares": 5000 * self.first_shares / self.first_shares.sum()}
        n, years = starts[self.o.start] if self.o.start in starts else self.steady(p, first, 0, 0).survivors, []
        for y, number in zip(self.years, self.yearly_recruits(p)):
            recruits = self.recruits(number, self.females(p, y))
            years.append(self.year(p, n, recruits, p[f"pots.f[{y}]"], p[f"bycatch.f[{y}]"]))
            n = years[-1].survivors
        return years

    def future(self, p):
        """Each sex's mean recruits, the last year's bycatch, the pots' F35, and B35."""
        yearly = zip(self.years, self.yearly_recruits(p))
        recruits = np.mean([self.recruits(number, self.females(p, y)) for y, number in yearly], axis=0)
        bycatch, b35 = p[f"bycatch.f[{self.years[-1]}]"], 0.35 * self.steady(p, recruits, 0, 0).ssb
        f35 = optimize.brentq(lambda f: self.steady(p, recruits, f, bycatch).ssb - b35, 0, 100, xtol=1e-12)
        return recruits, bycatch, f35, b35

    def under_sloping_rule(self, p, n, target=0.35, beta=0.25, buffer=1.0):
        """Next year, with F found by trying it again and again."""
        (recruits, bycatch, f35, b35), share = self.future(p), 0.0

        def at(f):
            return self.year(p, n, recruits, f, bycatch)

        needed = b35 / 0.35 * target
        for _ in range(200 * int(at(0).ssb >= beta * needed)):
            share = (share + np.clip((at(share * f35).ssb / needed - 0.1) / 0.9, 0, 1)) / 2
        ofl = at(share * f35)
        if buffer == 1 or at(0).dead >= buffer * ofl.dead:
            return ofl if buffer == 1 else at(0)
        return at(optimize.brentq(lambda f: at(f).dead - buffer * ofl.dead, 0, f35, xtol=1e-12))

    def totals(self, amounts, name, cv, rng):
        weights = (np.array(amounts) * self.weight).sum(axis=(1, 2, 3))
        errors = 1.0 if rng is None else rng.lognormal(0, cv, len(weights))
        return pd.DataFrame({"year": self.years, name: weights * errors, "cv": cv}).query(f"{name} > 0")

    def composition(self, amounts, size, rng, groups=None):
        """`amounts` are [year, group, class]. A year with no crab has no sample."""
        years, amounts = self.years[np.sum(amounts, (1, 2)) > 0], np.array(amounts)[np.sum(amounts, (1, 2)) > 0]
        shares = (amounts / amounts.sum(axis=(1, 2), keepdims=True)).reshape(len(years), -1)
        counts = size * shares if rng is None else rng.multinomial(size, shares)
        index = pd.MultiIndex.from_product([years, groups or [""]], names=["year", "group"])
        table = pd.DataFrame(counts.reshape(len(index), -1), index, [f"{edge:g}" for edge in self.edges[:-1]])
        table = table.assign(sample_size=size / len(groups or [""])).reset_index()
        return table if groups else table.drop(columns="group")

    def survey_sizes(self, seen, size, rng):
        """A joint composition of each sex and stage, or a series for each."""
        every = [{"sex": sex, "stage": stage} for sex, stage in product(self.sexes, self.stages)]
        groups = {"_".join(filter(None, keys.values())): keys for keys in every}
        seen = np.reshape(seen, (len(self.years), len(groups), -1))
        if self.o.joint and len(groups) > 1:
            return [{"groups": groups, "data": self.composition(seen, size, rng, list(groups))}]
        return [keys | {"data": self.composition(seen[:, [i]], size, rng)} for i, keys in enumerate(every)]

    def growth_keys(self):
        o, scale = self.o, {"gamma": 2, "gamma_size": 0.5, "normal": 5}[self.o.distribution]
        means = {
            "line": {"intercept": 20, "decline": 0.05},
            "power": {"coefficient": 2, "exponent": 0.89},
            "two_points": {"small": 45, "small_after": 62, "large": 120, "large_after": 140},
            "by_class": {"values": self.increments().tolist()},
        }
        moult = {None: None, "spread": {"midpoint": 110, "spread": 11}, "cv": {"midpoint": 110, "cv": 0.1}}[o.moult]
        keys = {"season": o.growth_season, "moult": moult}
        if o.growth == "matrix":
            return keys | {"matrix": self.grows.tolist()}
        return keys | {
            "increment": {"form": o.growth, "distribution": o.distribution, "scale": scale} | means[o.growth]
        }

    def stage_keys(self):
        if not self.by_maturity:
            return self.o.stages
        maturing = {"maturing": self.matures.tolist()} if self.o.given_maturing else {"midpoint": 95, "spread": 12}
        return {"by": "maturity", "terminal_moult": self.o.stages == "terminal"} | maturing

    def model(self, cvs=(0.002, 0.002), size=100_000, rng=None):
        """The keys of a model file, with exact data unless there is an `rng`."""
        o, years = self.o, self.history(self.truth)
        landed, bycatch, seen = (np.array([getattr(y, name) for y in years]) for name in ("landed", "bycatch", "seen"))
        part = {"name": "first_stage", "stage": self.stages[0], "value": self.OF_FIRST_STAGE}
        varying = {"start": 0.5, "fixed": True, "varies": {"form": "independent", "sd": 0.2}}
        shares = {"total": 5000, "numbers": self.first_shares.ravel().tolist()} if o.start == "shares" else {}
        return {
            "simulated": True,
            "years": self.years[[0, -1]].tolist(),
            "sizes": {"edges": self.edges.tolist()},
            "sexes": o.sexes,
            "seasons": SEASONS,
            "stages": self.stage_keys(),
            "growth": self.growth_keys(),
            "initial": {"form": o.start} | shares,
            "report": {"spr": [35]},
            "biology": {
                "natural_mortality": self.M,
                "mortality_parts": [part] if o.stages else [],
                "mortality_shares": self.m_shares.tolist(),
                "weight": self.weight.tolist(),
                "maturity": None if self.by_maturity else self.mature[0].tolist(),
                "spawning_time": (MATING - 1) / SEASONS,
                "spawners": "male",
            },
            "recruitment": {
                "season": o.recruit_season,
                "sizes": {"mean": 50, "scale": 1.5},
                "female_fraction": varying if o.sexes == 2 else 0.5,
            },
            "fleets": {
                "pots": {
                    "season": FISHING,
                    "catch": self.totals(landed, "catch", cvs[0], rng),
                    "composition": self.composition(landed.sum(axis=(1, 2))[:, None], size, rng),
                    "released": (1 - self.kept).tolist(),
                    "discard_mortality": self.HANDLING,
                    "female_ratio": {} if o.sexes == 2 else None,
                    "missing_catch": "estimate",
                },
                "bycatch": {
                    "catch": self.totals(bycatch, "catch", cvs[0], rng),
                    "directed": False,
                    "selectivity_by_year": 1.0,
                    "within": "trawl",
                    "missing_catch": "estimate",
                },
            },
            "surveys": {
                "trawl": {
                    "season": 1,
                    "season_time": self.SURVEY_TIME,
                    "index": self.totals(seen, "index", cvs[1], rng),
                    "composition": self.survey_sizes(seen, size, rng),
                }
            },
        }
