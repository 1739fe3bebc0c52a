"""A fleet's selectivity, retention or size limit that a management procedure changes in a given year."""

from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import part
from assess.errors import InputError, located, require_choice
from assess.model.fishery.pattern import FishingPattern
from assess.model.lengths.through_lengths import ThroughLengths
from assess.model.model import Model
from assess.model.rates import Rates
from assess.model.spec.document import Fraction, Section
from mse.operating.by_year import require_projected


class NewCurveKeys(Section):
    """These keys give a curve over the model's classes: its `values`, or a logistic's `midpoint` and `spread`."""

    values: list[Fraction] | None = None
    midpoint: float | None = None
    spread: PositiveFloat | None = None

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare list as the `values`."""
        return value if isinstance(value, dict) else {"values": value}

    def by_class(self, points: np.ndarray, where: str) -> np.ndarray:
        """Return the curve at the model's ages or sizes."""
        if self.values is None and self.midpoint is not None and self.spread is not None:
            curve = (1 + np.tanh((points - self.midpoint) / self.spread / 2)) / 2
        elif len(self.values or ()) == len(points) and self.midpoint is None and self.spread is None:
            curve = np.array(self.values)
        else:
            raise InputError(
                f"{where}: give a value for each of the {len(points)} classes, or `midpoint` and `spread`."
            )
        if curve.max() < 1e-3:
            raise InputError(f"{where}: it takes no fish of the model's classes, {points[0]:g} to {points[-1]:g}.")
        return curve


class FleetMeasureKeys(Section):
    """These keys give the measures for one fleet: a cap on its quota, and its gear from a given year on."""

    cap: NonNegativeFloat | None = None
    first_year: Annotated[int | None, Field(alias="from")] = None
    selectivity: NewCurveKeys | None = None
    retention: NewCurveKeys | None = None
    size_limit: PositiveFloat | None = None
    discard_mortality: Fraction | None = None

    @property
    def changes_gear(self) -> bool:
        """Return whether the fleet is to select, keep or release fish differently."""
        return bool(self.model_fields_set - {"cap"})


class _NewCurves(NamedTuple):
    """These are the fleets' curves after their changes, as [fleet, class], with NaN where a fleet keeps its own."""

    selectivity: Floats
    retention: Floats
    discard_mortality: Floats
    size_retention: Floats
    """By size, in a model by age that has lengths."""


@part
class GearChanges:
    """This puts the new curves into the pattern of fishing of each year from a fleet's `first` on."""

    first: Floats  # [fleet], a position in the projection
    curves: _NewCurves
    lengths: ThroughLengths | None
    """How lengths give rates by age, if a size limit needs that."""

    @classmethod
    def declare(cls, measures: Mapping[str, FleetMeasureKeys], model: Model, years: np.ndarray) -> Self:
        """Check each fleet's changes against the stock, and lay them out."""
        fleets, sizes = list(model.spec.fleets), 1 if model.axes.edges is None else len(model.axes.edges) - 1
        selectivity, retention, discard_mortality = np.full((3, len(fleets), model.axes.n_classes), np.nan)
        curves = _NewCurves(selectivity, retention, discard_mortality, np.full((len(fleets), sizes), np.nan))
        first = np.zeros(len(fleets), int)
        for name, keys in measures.items():
            require_choice(name, fleets, "fleets")
            with located(f"fleets.{name}"):
                require_projected(year := years[0] if keys.first_year is None else keys.first_year, years, "from")
                first[fleets.index(name)] = year - years[0]
                for field, curve in _curves_of(keys, name, model).items():
                    getattr(curves, field)[fleets.index(name)] = curve
        return cls(first, curves, None if np.isnan(curves.size_retention).all() else model.parts.lengths)

    def apply(self, pattern: FishingPattern, t: Array) -> FishingPattern:
        """Return the `pattern` of year `t` with the changes in force. The fleets keep their shares of effort."""
        structure, rates = pattern.structure, pattern.rates._replace(f=pattern.fleet_f(1.0))

        def changed(old: Array, new: Floats) -> Array:
            in_force = (t >= self.first)[:, None] & ~jnp.isnan(new)
            return jnp.where(in_force[:, None], new[:, None], old)

        if self.lengths is not None:
            rates = _with_size_retention(
                self.lengths, pattern, rates, lambda old: changed(old, self.curves.size_retention)
            )
        fleets, kept_all = structure.n_fleets, jnp.ones((1, 1, 1))
        selectivity = changed(rates.selectivity[:fleets], self.curves.selectivity)
        surveys = jnp.broadcast_to(rates.selectivity, (len(rates.selectivity), *selectivity.shape[1:]))[fleets:]
        rates = rates._replace(
            selectivity=jnp.concatenate([selectivity, surveys]),
            retention=changed(kept_all if rates.retention is None else rates.retention, self.curves.retention),
            discard_mortality=changed(
                kept_all if rates.discard_mortality is None else rates.discard_mortality, self.curves.discard_mortality
            ),
        )
        return FishingPattern.of(structure, rates, pattern.reported)


def _curves_of(keys: FleetMeasureKeys, name: str, model: Model) -> dict[str, np.ndarray | float]:
    """Return one fleet's new curves by their names in `_NewCurves`, refusing those that the stock cannot take."""
    fleet, axes, curves = model.spec.fleets[name], model.axes, dict[str, np.ndarray | float]()
    for key in ("selectivity", "retention"):
        if (given := getattr(keys, key)) is not None:
            if fleet.size_selectivity or fleet.size_retention:
                raise InputError(f"`{key}` goes by age, and this fleet's goes by length. Give a `size_limit`.")
            curves[key] = given.by_class(axes.points(), key)
    if keys.size_limit is not None:
        if keys.retention is not None or not (axes.kind == "size" or fleet.size_retention):
            raise InputError(
                "size_limit: it takes the place of `retention`, in a stock by size or a fleet with `size_retention`. "
                "Give `retention` by age, or give the stock's fleet a `size_retention`."
            )
        curves["retention" if axes.kind == "size" else "size_retention"] = _above(
            keys.size_limit, np.asarray(axes.edges)
        )
    if keys.discard_mortality is not None:
        if not (fleet.discards or "retention" in curves):
            raise InputError("discard_mortality: this fleet releases no fish. Give `retention` or a `size_limit`.")
        curves["discard_mortality"] = keys.discard_mortality
    elif "retention" in curves and not fleet.discards:
        raise InputError("discard_mortality: the fleet has never released fish. Give the share of them that will die.")
    if keys.first_year is not None and not curves:
        raise InputError("`from` dates a new `selectivity`, `retention` or `size_limit`. Give one, or remove it.")
    return curves


def _above(limit: float, edges: np.ndarray) -> np.ndarray:
    """Return the share of each size bin that lies at or above a `limit`."""
    if not edges[0] < limit < edges[-1]:
        raise InputError(f"size_limit: {limit:g} is outside the model's sizes, {edges[0]:g} to {edges[-1]:g}.")
    return np.clip((edges[1:] - limit) / np.diff(edges), 0.0, 1.0)


def _with_size_retention(
    lengths: ThroughLengths, pattern: FishingPattern, rates: Rates, change: Callable[[Array], Array]
) -> Rates:
    """Return one year's `rates` with a `change` to retention by size, and with all by age that follows from it."""
    yearly = jax.tree.map(lambda a: a[None], rates)
    assert (before := yearly.measurement.lengths) is not None and before.retention is not None
    after = before._replace(retention=change(before.retention[0])[None])
    (_, old), (after, new) = (lengths.by_age(pattern.structure, yearly, curves) for curves in (before, after))
    scaled = {
        name: jnp.where(old[name] > 0, ratio(getattr(yearly, name), old[name]), 1.0) * new[name]
        for name in ("retention", "discard_mortality")
    }
    weights = yearly.weights + new["weights"] - old["weights"]
    yearly = yearly._replace(weights=weights, measurement=yearly.measurement._replace(lengths=after), **scaled)
    return jax.tree.map(lambda a: a[0], yearly)
