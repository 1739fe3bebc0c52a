"""Proportions at age or size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PositiveFloat

from assess.arrays import TINY, Floats
from assess.errors import InputError, require_choice
from assess.likelihoods.compositions import DISTRIBUTIONS, FLOOR, Distribution
from assess.likelihoods.normal import Term, Terms, held
from assess.model.axes import Axes
from assess.model.document import Form, Function
from assess.model.draft import Draft
from assess.model.observations.coverage import bins_in_use, counted_in, yearly_and_usual
from assess.model.observations.series import Fish, Kept, SeriesKeys, Stream, in_own_units, unique_name
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.rates import Measurement, Rates
from assess.model.state import Scored, State
from assess.parts import Static, Yearly, part
from assess.processes.default import LATE, Default

SAMPLE_SIZE = 100.0


class CompositionKeys(SeriesKeys):
    by: Literal["age", "size"] | None = None
    unit: Literal["weight", "numbers"] = "numbers"
    by_sex: bool | None = None
    plus: bool | None = None
    likelihood: Form = "multinomial"
    sample_size: PositiveFloat | Literal["counts"] | None = None
    dispersion: Parameter | None = None
    ageing_error: bool = True

    @property
    def planned_size(self) -> float:
        """The sample size of a year whose table gives none."""
        return self.sample_size if isinstance(self.sample_size, float) else SAMPLE_SIZE


class Kind(NamedTuple):
    """What the series of one group share."""

    kept: Kept
    distribution: Distribution
    misread: bool
    sized: bool
    """Whether these are sizes in a model by age."""
    by_sex: bool


@dataclass(frozen=True)
class CompositionSeries:
    """A composition series, and its place in `Observations`."""

    name: str
    gear: str
    group: int
    position: int
    spec: CompositionKeys
    stream: Stream
    kind: Kind

    @property
    def by(self) -> str:
        return str(self.spec.by)

    @property
    def by_sex(self) -> bool:
        return self.kind.by_sex

    def counted_in(self, axes: Axes) -> np.ndarray:
        inside = axes.within(self.spec.classes, f"{self.name}.classes", self.by)
        return counted_in(len(axes.years), inside, bool(self.spec.plus), self.spec.data)

    def observations(self, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """The proportions [year, bin] and the sample sizes."""
        inside, data = bins_in_use(self.counted_in(axes)[:-1], self.by_sex), self.spec.data
        if data is None:
            return np.zeros(inside.shape), np.zeros(len(inside))
        amounts = np.nan_to_num(data["proportions"]).reshape(len(inside), -1) * inside
        total = amounts.sum(axis=1)
        size = np.where(np.isnan(data["sample_size"]), self.spec.planned_size, data["sample_size"])
        return amounts / np.where(total > 0, total, 1.0)[:, None], size * (total > 0)


def grouped(
    axes: Axes, found: Sequence[tuple[str, CompositionKeys, Stream]], taken: set[str], misread: bool, sized: bool
) -> list[list[CompositionSeries]]:
    """Each gear's series, named, in groups that are scored together. The model may have either conversion."""
    groups: dict[Kind, list[tuple[str, CompositionKeys, Stream]]] = {}
    for gear, keys, stream in found:
        where = f"{gear}.composition"
        axes.labels(keys.by)
        if not isinstance(keys.likelihood, Function):
            require_choice(keys.likelihood, DISTRIBUTIONS, f"{where}.likelihood")
        distribution = DISTRIBUTIONS.get(keys.likelihood) or Distribution(keys.likelihood.require())
        if keys.by != axes.kind and not sized:
            raise InputError(f"{where}: size data in a model by age need a `[size_at_age]` section. Add one.")
        if keys.by_sex and axes.n_sexes == 1:
            raise InputError(f"{where}: data by sex need `sexes = 2` at the top of the model.")
        with_error = keys.by == "age" and misread and keys.ageing_error
        kind = Kind(stream.kept, distribution, with_error, keys.by != axes.kind, bool(keys.by_sex))
        groups.setdefault(kind, []).append((gear, keys, stream))

    def name(gear: str, keys: CompositionKeys) -> str:
        return unique_name(taken, f"{gear}.{'' if keys.part == 'landed' else f'{keys.part}_'}{keys.by}s", keys)

    return [
        [
            CompositionSeries(name(g, keys), g, number, i, keys, stream, kind)
            for i, (g, keys, stream) in enumerate(members)
        ]
        for number, (kind, members) in enumerate(groups.items())
    ]


class Bins(NamedTuple):
    used: Floats  # [year, series, bin], 1 for the bins in use
    pooling: Floats | None  # [year, series, class, bin], if any classes are pooled

    def pooled(self, amounts: Array) -> Array:
        """Amounts [year, series, sex, class] as [year, series, bin]."""
        if (pooling := self.pooling) is not None:
            amounts = jnp.einsum("yjsc,jcb->yjsb", amounts, pooling[0]) if len(pooling) == 1 else amounts @ pooling
        return amounts.reshape(*amounts.shape[:2], -1) * self.used


@part
class Compositions(Scored):
    """A group of composition series that share their fish, bins and likelihood."""

    number: Static[int]
    kind: Static[Kind]
    streams: Static[tuple[Stream, ...]]
    dispersion: Static[Slot]
    emphasis: Floats
    bins: Yearly[Bins]
    usual_bins: Bins
    """Those of data to come."""

    @classmethod
    def declare(cls, draft: Draft, members: list[CompositionSeries]) -> Self:
        kind, targets = members[0].kind, np.stack([series.counted_in(draft.axes) for series in members], axis=1)
        position = np.arange(targets.shape[-1])
        pooled = np.any((targets >= 0) & (targets != position))
        bins, usual = (
            Bins(bins_in_use(rows, kind.by_sex), (rows[..., None] == position) * 1.0 if pooled else None)
            for rows in yearly_and_usual(targets)
        )
        dispersion = slot([_dispersion(draft, series) for series in members])
        emphasis = np.array([series.spec.emphasis for series in members])
        return cls(members[0].group, kind, tuple(s.stream for s in members), dispersion, emphasis, bins, usual)

    @property
    def label(self) -> str:
        return f"compositions.{self.number}"

    def predict(self, rates: Rates, fish: Fish) -> Array:
        """[year, series, bin]"""
        amounts = in_own_units(self.streams, fish, rates)
        if not self.kind.by_sex:
            amounts = amounts.sum(axis=2, keepdims=True)
        matrix = rates.measurement.size_at_age if self.kind.sized else rates.measurement.ageing
        if matrix is not None and (self.kind.sized or self.kind.misread):
            amounts = amounts @ (matrix[0] if len(matrix) == 1 else matrix[:, None])
        amounts = self.bins.pooled(amounts)
        return amounts * (1 / (amounts.sum(axis=-1, keepdims=True) + TINY)) + FLOOR

    def terms(self, state: State) -> Terms:
        observed, number, distribution = state.observed, self.number, self.kind.distribution
        size = observed.sizes[number] * state.values.active[:, None]
        present, dispersion = (size > 0) * 1.0, state.stock.rates.measurement.dispersion[number]
        arguments = observed.proportions[number], state.predicted.proportions[number], size + 1 - present
        score, root = (
            _each(function, *arguments, self.bins.used, dispersion)
            for function in (distribution.score, distribution.root)
        )
        emphasis = present * self.emphasis[None]
        return {self.label: Term(emphasis * score, (root * held(jnp.sqrt(emphasis))[..., None],))}

    def simulate(self, key: Array, expected: Array, size: Floats, measurement: Measurement, most_fish: int) -> Array:
        """Random proportions. `most_fish` bounds the sample size."""

        def draw(key: Array, p: Array, n: Array, dispersion: Array) -> Array:
            return self.kind.distribution.simulate(key, p, jnp.maximum(n, 1.0), dispersion, most_fish)

        drawn = _each(draw, jax.random.split(key, size.shape), expected, size, measurement.dispersion[self.number])
        return jnp.where(expected > 10 * FLOOR, drawn, 0.0)


def _each(function: Callable[..., Array], first: Floats, *others: Floats) -> Array:
    """Map over [year, series]. Any but the `first` array may have one year that stands for all."""
    steady = [len(array) == 1 < len(first) for array in others]
    mapped = jax.vmap(jax.vmap(function), (0, *(None if same else 0 for same in steady)))
    return mapped(first, *(array[0] if same else array for array, same in zip(others, steady)))


def _dispersion(draft: Draft, series: CompositionSeries) -> int:
    keys, distribution = series.spec, series.kind.distribution
    if distribution.dispersion is None and keys.dispersion is None:
        return draft.registry.constant(1.0)
    if distribution.dispersion is None and distribution.measure != "own":
        raise InputError(f"{series.name}.dispersion: the {keys.likelihood} likelihood has none. Remove it.")
    default = Default(distribution.dispersion or 1.0, 1e-3, 1e3, stage=LATE)
    return draft.registry.scalar(f"{series.name}.dispersion", keys.dispersion, default)
