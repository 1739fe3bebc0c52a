"""The random stocks of random_stocks.py, with lengths inside their ages and the options that came with those.

Nothing here calls the product.
"""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pandas as pd
from oracles.random_stocks import CLASSES, MANY_FISH, PRECISE_CV, YEARS, Stock, at_level, options, random_stock
from scipy import special, stats

EDGES = np.arange(10.0, 91.0, 8.0)
SIZES, LABELS = EDGES[:-1] + 4, EDGES[:-1].astype(int)
SEXES = ["female", "male"]
RAMP, RECRUIT_SD, EARLIER = (1998, 2004, 2009, 2013), 0.6, 3
READER_SD = 0.5


def length_options(design):
    rng, o = np.random.default_rng([design, 2]), options(design)

    def maybe(allowed=True):
        return bool(rng.integers(2)) and allowed

    o.by_size, o.mid_year, o.solved_f = False, maybe(not o.pulse) and maybe(), maybe()
    o.f_walk, o.early_classes, o.early_catch = o.f_walk and not o.solved_f, maybe(), maybe()
    o.free_start &= not (o.early_classes or o.early_catch)
    return SimpleNamespace(
        **vars(o),
        dome=maybe(),
        male_offset=maybe(o.sexes == 2),
        mirror=maybe(o.fleets > 1 and not o.blocks),
        age_walk=maybe(),
        richards=maybe(),
        steps=2 if maybe() else None,
        eggs=maybe(),
        solved_q=maybe(not o.q_walk),
        added_sd=maybe(),
        ramp=maybe(o.curve != "mean"),
        readers=maybe(),
        tails=maybe(),
    )


def random_length_stock(design, draw):
    base, u = random_stock(design, draw, length_options(design)), np.random.default_rng([design, draw, 3]).uniform
    o, p = base.o, {name: value for name, value in base.truth.items() if "selectivity" not in name}
    for sex in [f"[{sex}]" for sex in SEXES] if o.sexes == 2 else [""]:
        p |= {f"lengths.young{sex}": u(22, 28), f"lengths.old{sex}": u(72, 85), f"lengths.k{sex}": u(0.25, 0.4)}
    p |= {"lengths.spread_young": u(0.12, 0.18), "lengths.spread_old": u(0.08, 0.12)}
    p |= {"sonar.size_selectivity.midpoint": u(20, 28), "sonar.size_selectivity.spread": u(4, 7)}
    for name in [name for name in base.names if not (o.mirror and name == "net")]:
        p |= {f"{name}.size_selectivity.midpoint": u(32, 44), f"{name}.size_selectivity.spread": u(4, 7)}
    for name in [name for name, discards in zip(base.names, o.discards) if discards]:
        p |= {f"{name}.size_retention.midpoint": u(28, 38), f"{name}.size_retention.spread": u(4, 7)}
    if o.dome:
        p |= {"trawl.size_selectivity.peak": u(44, 52), "trawl.size_selectivity.ascent": u(5, 5.8)}
        p |= {"trawl.size_selectivity.descent": u(6.2, 7)}
    moved = "peak" if o.dome else "midpoint"
    p |= {f"trawl.size_selectivity.offset.{moved}": u(-4, 4)} if o.male_offset else {}
    p |= {f"trawl.size_selectivity.{moved}.period[2007]": p[f"trawl.size_selectivity.{moved}"] + 4} if o.blocks else {}
    p |= {f"trawl.selectivity.step[{age:g}]": u(0, 0.5) for age in base.x[1:3] if o.age_walk}
    p |= {f"recruitment.earlier[{YEARS[0] - k}]": u(-0.5, 0.5) for k in range(1, EARLIER + 1) if o.early_classes}
    p |= {"initial.trawl.f": u(0.05, 0.2)} if o.early_catch else {}
    own = {field.name: getattr(base, field.name) for field in fields(base)}
    stock = LengthStock(**own | {"truth": p, "selectivity_years": min(base.selectivity_years, 3)})
    stock.most_f, stock.exponent = 0.999 if o.mid_year else 10, u(2.8, 3.2)
    return stock


def logistic(midpoint, spread):
    return special.expit((SIZES - midpoint) / spread)


def double_normal(peak, ascent, descent):
    """With a `top` of -5, and free ends."""
    second = peak + 8 + (0.99 * SIZES[-1] - peak - 8) * special.expit(-5)
    up, down = (np.exp(-((SIZES - at) ** 2) / np.exp(width)) for at, width in ((peak, ascent), (second, descent)))
    rise, fall = (special.expit(20 * (SIZES - at) / (1 + np.abs(SIZES - at))) for at in (peak, second))
    return up * (1 - rise) + rise * (1 - fall + down * fall)


class LengthStock(Stock):
    def key(self, p, time):
        """P(size | age), as [sex, age, size]."""
        time = min(time // 0.5, 1) / 2 if self.o.steps else time
        sexes, shape = [f"[{sex}]" for sex in SEXES] if self.o.sexes == 2 else [""], 1.3 if self.o.richards else 1
        young, old, k = (np.array([[p[f"lengths.{name}{sex}"]] for sex in sexes]) for name in ("young", "old", "k"))
        mean = (old**shape + (young**shape - old**shape) * np.exp(-k * (self.x - self.x[0] + time))) ** (1 / shape)
        share = np.where(self.x + time >= self.x[-1], 1.0, (mean - young) / (old - young))
        sd = mean * (p["lengths.spread_young"] * (1 - share) + p["lengths.spread_old"] * share)
        return np.diff(stats.norm.cdf(EDGES[1:-1], mean[..., None], sd[..., None]), prepend=0, append=1)

    @property
    def size_weight(self):
        return (SIZES / 60) ** self.exponent

    def by_size(self, p, name, y):
        """A gear's selectivity [sex, size] in the year at position `y`."""
        name = "trawl" if name == "net" and self.o.mirror else name
        dome, curves = name == "trawl" and self.o.dome, []
        own, moved = f"{name}.size_selectivity", "peak" if dome else "midpoint"
        place = p.get(f"{own}.{moved}.period[2007]" if YEARS[y] >= 2007 else None, p[f"{own}.{moved}"])
        for offset in (0, p.get(f"{own}.offset.{moved}", 0))[: self.o.sexes]:
            if dome:
                curves.append(double_normal(place + offset, p[f"{own}.ascent"], p[f"{own}.descent"]))
            else:
                curves.append((curve := logistic(place + offset, p[f"{own}.spread"])) / curve.max())
        return np.array(curves)

    def conditions(self, p, y):
        """`selected` is [fleet, sex, age times size], the share of each age that a unit of F meets at each size."""
        steps = np.cumsum([p.get(f"trawl.selectivity.step[{age:g}]", 0.0) for age in self.x])
        by_age = [np.exp(steps - steps.max()) if name == "trawl" else np.ones(CLASSES) for name in self.names]
        key = self.key(p, 0.0 if self.o.pulse else 0.5)
        met = [key * self.by_size(p, n, y)[:, None] * a[:, None] for n, a in zip(self.names, by_age)]
        self.kept = np.array(
            [
                logistic(p[f"{n}.size_retention.midpoint"], p[f"{n}.size_retention.spread"]) if some else SIZES**0
                for n, some in zip(self.names, self.o.discards)
            ]
        )[:, None, None]
        eggs = logistic(45, 6) * ((SIZES / 60) ** 4 if self.o.eggs else self.size_weight)
        landed = met * self.kept
        return SimpleNamespace(
            m=self.m * np.exp(sum(p.get(f"natural_mortality.step[{year}]", 0) for year in YEARS[: y + 1])),
            weight=self.key(p, self.spawning_time) @ eggs,
            landed_weight=landed @ self.size_weight / landed.sum(axis=-1),
            f=np.array([p.get(f"{name}.f[{YEARS[y]}]", 0.0) for name in self.names]),
            selected=np.reshape(met, (len(met), self.o.sexes, -1)),
        )

    def met(self, now):
        """Rates of capture by [fleet, sex, age, size]."""
        return now.f[:, None, None, None] * now.selected.reshape(len(now.f), -1, CLASSES, len(SIZES))

    def rates(self, now):
        dying = (1 - (1 - self.discard_mortality[:, None]) * logistic(30, 5))[:, None, None]
        met = self.met(now)
        return (met * self.kept).sum(axis=-1), (met * (self.kept + (1 - self.kept) * dying)).sum(axis=(0, -1))

    def alive(self, now, time):
        if not self.o.mid_year:
            return super().alive(now, time)
        return ((1 - np.minimum(self.rates(now)[1], 0.999)) * np.exp(-now.m)) ** time

    def exposed(self, now, numbers):
        z = np.maximum(self.rates(now)[1] + now.m * (not self.o.pulse), 1e-12)
        return numbers * (np.exp(-now.m / 2) if self.o.mid_year else -np.expm1(-z) / z)

    def landed(self, now, numbers):
        return self.rates(now)[0] * self.exposed(now, numbers)

    def landings(self, now, numbers):
        return (self.landed(now, numbers) * now.landed_weight).sum(axis=(1, 2))

    def deviation(self, p, year):
        share = 0.8 * np.interp(year, RAMP, [0, 1, 1, 0]) * self.o.ramp
        return p[f"recruitment.{'earlier' if year < YEARS[0] else 'deviation'}[{year}]"] - share * RECRUIT_SD**2 / 2

    def deviations(self, p):
        return [self.deviation(p, year) for year in YEARS]

    def before_recruits(self, years, y):
        """An F that is solved from the catch is not yet known, so last year's stands in."""
        if not self.o.solved_f or y >= len(YEARS):
            return super().before_recruits(years, y)
        return SimpleNamespace(**vars(years[y]) | {"f": years[y - 1].f * (y > 0), "selected": years[y - 1].selected})

    def before(self, p):
        """The conditions before the first year, and the survivors that they leave."""
        now = at_level(self.conditions(p, 0), 0.0)
        now.f[0] = p.get("initial.trawl.f", 0.0)
        return now, p["recruitment.r0"] * self.steady(now)

    def first_survivors(self, p):
        start = super().first_survivors(p) if self.free_start else self.before(p)[1]
        for k in range(1, 1 + EARLIER * self.o.early_classes):
            start[:, k] *= np.exp(self.deviation(p, YEARS[0] - k))
        return start

    def estimates(self, fit):
        """With each F that is solved from the catch, by plain iteration."""
        p = super().estimates(fit)
        if self.o.solved_f:
            wanted = np.array([self.landings(*pair) for pair in zip(*self.history(self.truth)[:2])])
            f = np.array([self.conditions(self.truth, y).f for y in range(len(YEARS))])
            for _ in range(40):
                p |= {f"{name}.f[{year}]": f[y, g] for y, year in enumerate(YEARS) for g, name in enumerate(self.names)}
                f *= wanted / np.maximum([self.landings(*pair) for pair in zip(*self.history(p)[:2])], 1e-300)
        return p

    def exact_data(self):
        """The fish [year, sex, age, size] that each gear lands or sees, and that each fleet releases."""
        p, (years, numbers, _) = self.truth, self.history(self.truth)
        caught = np.stack([self.met(now) * self.exposed(now, own)[..., None] for now, own in zip(years, numbers)], 1)
        alive = numbers * [self.alive(now, self.survey_time) for now in years]
        seen = alive[..., None] * self.key(p, self.survey_time) * self.by_size(p, "sonar", 0)[:, None]
        landed = dict(zip(self.names, caught * self.kept[:, None])) | {"sonar": p["sonar.catchability"] * seen}
        return landed, dict(zip(self.names, caught * (1 - self.kept[:, None])))

    def frame(self, amounts, labels, *more):
        """Amounts [year, sex, ..., class] as a wide table of the rows that have fish."""
        levels = {"year": YEARS, "sex": SEXES[: amounts.shape[1]], **dict(more)}
        index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
        table = pd.DataFrame(amounts.reshape(len(index), -1), index, labels)
        table = table[table.sum(axis=1) > 0].reset_index().assign(sample_size=MANY_FISH)
        return table if amounts.shape[1] == 2 else table.drop(columns="sex")

    def survey_samples(self, fish):
        """Ages at length, and mean lengths at age. With `readers`, ages are misread from 2006."""
        misread = np.diff(stats.norm.cdf(self.x[1:], self.x[:, None] + 0.5, READER_SD), prepend=0, append=1)
        late, reader = (YEARS >= 2006)[:, None, None, None] & self.o.readers, {}
        fish = np.where(late, np.einsum("ysal,ab->ysbl", fish, misread), fish)
        if self.o.readers:
            reader = {"reader": {"from": [2001, 2006], "use": ["exact", "novice"]}}
        ages = self.frame(fish.swapaxes(2, 3)[:, :, 1:-2], self.labels, ("length", LABELS[1:-2]))
        means = self.frame(fish @ SIZES / fish.sum(axis=-1), self.labels).query("year in (2003, 2010)")
        means = means.melt([c for c in means if c not in self.labels], var_name="age", value_name="length")
        return {"ages_at_size": {"data": ages} | reader, "size_at_age": {"data": means} | reader}

    def model(self, data, weight_unit=1.0, catch_unit=1.0, rename=str, order=1):
        o, (landed, released), weight = self.o, data, self.size_weight
        errors, sizes = np.full(len(YEARS), PRECISE_CV), np.full(len(YEARS), MANY_FISH)
        plain = {n: ((own @ weight).sum(axis=(1, 2)), errors, own.sum(axis=3), sizes) for n, own in landed.items()}
        content = super().model(plain, weight_unit, catch_unit, rename, order)
        gears = {name: content["fleets"][rename(name)] for name in self.names} | content["surveys"]

        def total(values):
            return pd.DataFrame({"year": YEARS, "value": values, "cv": PRECISE_CV}).dropna()

        for number, (name, gear) in enumerate(gears.items()):
            fish, pooling = landed[name], {"tails": 0.02, "added": 1e-4} if o.tails else {}
            gear.pop("selectivity", None), gear.pop("released", None), gear.pop("discard_mortality", None)
            gear["size_selectivity"] = {"like": rename("trawl")} if o.mirror and name == "net" else {}
            lengths = [{"data": self.frame(fish.sum(axis=2), LABELS), "by": "size", **pooling}]
            gear["composition"] = lengths + [gear["composition"]] * (name == "trawl")
            if name == "sonar":
                gear |= self.survey_samples(fish) | {"solve_catchability": o.solved_q}
                gear["index"] = {"data": gear["index"], "added_sd": PRECISE_CV if o.added_sd else None}
                continue
            with np.errstate(invalid="ignore"):
                tonnes, thrown = ((own @ weight).sum(axis=(1, 2)) for own in (fish, released[name]))
                mean, share = tonnes / fish.sum(axis=(1, 2, 3)), thrown / (tonnes + thrown)
            gear |= {"f_from_catch": o.solved_f, "mean_weight": {"data": total(mean * weight_unit), "error": "normal"}}
            if o.discards[number]:
                dying = {"form": "falling", "midpoint": 30, "spread": 5, "floor": self.discard_mortality[number]}
                unsexed = released[name].sum(axis=(1, 2))[:, None]
                gear |= {"size_retention": {}, "size_mortality": dying, "discard_share": total(share)}
                gear["composition"].append({"data": self.frame(unsexed, LABELS), "by": "size", "part": "released"})
        gears["trawl"] |= self.trawl_curves()
        return self.with_stock(content, weight_unit, catch_unit, rename)

    def trawl_curves(self):
        o, moved = self.o, "peak" if self.o.dome else "midpoint"
        curve = {"form": "double_normal"} if o.dome else {}
        curve |= {moved: {"varies": {"form": "periods", "years": [[2007]]}}} if o.blocks else {}
        curve |= {"offsets": {moved: {}}} if o.male_offset else {}
        walk = {"selectivity": {"form": "random_walk", "flat_from": self.labels[2]}} if o.age_walk else {}
        return {"size_selectivity": curve, **walk}

    def with_stock(self, content, weight_unit, catch_unit, rename):
        o, by_sex = self.o, {"by_sex": self.o.sexes == 2}
        content["lengths"] = {
            **dict.fromkeys(("young", "old", "k"), by_sex),
            "shape": 1.3 if o.richards else None,
            "steps": o.steps,
            "weight": {"coefficient": weight_unit / 60**self.exponent, "exponent": self.exponent},
            "maturity": {"midpoint": 45, "spread": 6},
            "fecundity": {"coefficient": weight_unit / 60**4, "exponent": 4} if o.eggs else None,
        }
        del content["biology"]["weight"]
        content["recruitment"] |= {"sd": RECRUIT_SD, "earlier_years": EARLIER * o.early_classes}
        content["recruitment"] |= {"bias_correction": {"years": RAMP, "most": 0.8}} if o.ramp else {}
        if o.early_catch:
            now, survivors = self.before(self.truth)
            catch = self.landings(now, survivors + self.truth["recruitment.r0"] * self.entry)[0] * catch_unit
            content["initial"]["fleets"] = {rename("trawl"): {"catch": catch, "log_sd": PRECISE_CV}}
        content |= {"readers": {"exact": {"sd": 0}, "novice": {"sd": READER_SD}}} if o.readers else {}
        return content | {"sizes": {"edges": EDGES.tolist()}} | ({"catch_equation": "mid_year"} if o.mid_year else {})
