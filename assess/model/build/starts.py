"""Rough starting values from the data. They need only be near enough for the optimiser."""

import numpy as np

from assess.model.axes import Axes
from assess.model.spec import Gear, Spec, Total

START_F = 0.2


def typical(series: Total | None) -> float | None:
    """The geometric mean of a series' positive values."""
    if series is None or series.data is None or not np.any(series.data["value"] > 0):
        return None
    values = series.data["value"]
    return float(np.exp(np.log(values[values > 0]).mean()))


def seen_classes(gear: Gear, axes: Axes) -> np.ndarray:
    """The mean observed composition over the model's classes, or a bell if there is none."""
    for series in gear.composition:
        if series.data is not None and series.by == axes.kind and np.nansum(series.data["proportions"]) > 0:
            total = np.nansum(series.data["proportions"], axis=(0, 1))
            return total / total.sum()
    position = np.linspace(0, 1, axes.n_classes)
    bell = np.exp(-(((position - 0.45) / 0.3) ** 2))
    return bell / bell.sum()


def quantile(shares: np.ndarray, axes: Axes, level: float) -> float:
    """The age or size below which a share `level` of the fish lie."""
    return float(np.interp(level, np.cumsum(shares) - shares / 2, axes.points()))


def per_recruit(spec: Spec, axes: Axes) -> np.ndarray:
    """A rough shape of the stock by class, for one recruit a year."""
    scale = spec.biology.mortality_scale
    scale = spec.parameters.get(scale.shared or "", scale) if scale else None
    m = spec.biology.natural_mortality["values"].mean() * np.mean((scale and scale.start) or (0.2 if scale else 1.0))
    z = m + START_F
    if axes.ages is not None:
        return np.exp(-z * (axes.ages - axes.ages[0])).clip(1e-4)
    shape = np.linspace(1.5, 0.5, axes.n_classes)
    return shape / shape.sum() / -np.expm1(-z)


def available(spec: Spec, axes: Axes, gear: Gear, unit: str) -> float:
    """Roughly what one recruit a year offers a gear, in weight or numbers."""
    selected = np.cumsum(seen_classes(gear, axes)).clip(0.01, 0.5) * 2
    weight = spec.biology.weight["values"].mean(axis=(0, 1)) if unit != "numbers" else 1.0
    return float(np.sum(per_recruit(spec, axes) * selected * weight)) or 1.0


def needed_recruits(spec: Spec, axes: Axes) -> dict[str, float]:
    """For each fleet with data, the recruits that would give its catch at the starting F."""
    needed: dict[str, float] = {}
    for name, fleet in spec.fleets.items():
        for series in fleet.catch:
            if (catch := typical(series)) is not None:
                share = 2 if series.sex else 1
                amount = share * catch / (0.8 * START_F * available(spec, axes, fleet, series.unit))
                needed[name] = max(needed.get(name, 0.0), amount)
    return needed


def recruits(spec: Spec, axes: Axes) -> float:
    """The starting mean recruitment."""
    given = spec.recruitment.r0
    if given is not None and isinstance(given.start, float):
        return given.start
    return sum(needed_recruits(spec, axes).values()) or 1e6
