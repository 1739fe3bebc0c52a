"""Growth by moults: who moults, and how large they then are."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import BeforeValidator, Field

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.spec.document import Fraction, Listed, Section, Source
from assess.processes import increments
from assess.processes.default import LATE, Default
from assess.processes.selectivity import logistic

Read = Callable[[Slot], Array]
"""Gives a slot's parameters with a leading axis of years."""


class MoultKeys(Section):
    """These keys give the probability of moulting: a logistic that falls with size, or a table of `values`.

    A `cv` stands for a spread of that share of the midpoint.
    """

    midpoint: Parameter | None = None
    spread: Parameter | None = None
    cv: Parameter | None = None
    values: Source = None


class IncrementKeys(Section):
    """These keys give the mean increment at a moult, and the distribution about it."""

    form: Literal["line", "power", "two_points", "by_class"] = "line"
    distribution: Literal["gamma", "gamma_size", "normal"] = "gamma"
    scale: Parameter | None = None
    intercept: Parameter | None = None
    decline: Parameter | None = None
    coefficient: Parameter | None = None
    exponent: Parameter | None = None
    small: Parameter | None = None
    small_after: Parameter | None = None
    large: Parameter | None = None
    large_after: Parameter | None = None
    values: list[Parameter] | None = None


class MatrixKeys(Section):
    """These keys give a growth matrix, with a row for each class before the moult, and the years it holds `from`."""

    rows: list[list[Fraction]]
    first_years: Annotated[list[int], Listed] = Field(default=[], alias="from")

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare list as the `rows`."""
        return {"rows": value} if isinstance(value, list) else value


def _one_or_several(value: object) -> object:
    """Put a single matrix, which is a table of keys or a list of rows, in a list."""
    is_several = isinstance(value, list) and all(isinstance(item, dict | MatrixKeys) for item in value)
    return value if is_several else [value]


class MoultingKeys(Section):
    """These keys give the growth of one sex, or of both: an `increment` or a `matrix`, and the chance of a `moult`."""

    increment: IncrementKeys | None = None
    matrix: Annotated[list[MatrixKeys], BeforeValidator(_one_or_several)] = []
    moult: MoultKeys | None = None
    largest: float | None = None


@part
class MoultChance:
    """The share of each class that moults is 1 - L((size - midpoint) / spread), or is given."""

    parameters: Static[tuple[Slot, ...]]
    is_cv: Static[bool]
    given: Yearly[Floats]  # [year, sex, class]

    @classmethod
    def declare(cls, draft: Draft, keys: MoultKeys | None, name: str) -> Self:
        """Declare the logistic's parameters by sex, if there is one. With no `keys`, every animal moults."""
        everyone = np.ones((1, 1, draft.axes.n_classes))
        if keys is None:
            return cls((), False, everyone)
        if (keys.spread and keys.cv) or (keys.values is not None and (keys.midpoint or keys.spread or keys.cv)):
            raise InputError(f"{name}: give a `midpoint` with its `spread` or its `cv`, or else `values`.")
        if keys.values is not None:
            return cls((), False, keys.values["values"] * everyone)
        edges = np.asarray(draft.axes.edges)
        width, span = np.diff(edges).max(), edges[-1] - edges[0]
        defaults = {
            "midpoint": Default(
                edges[0] + 0.6 * span, edges[1] / 10, 3 * edges[-1], log=False, stage=LATE, unit=span / 4
            ),
            "cv" if keys.cv else "spread": Default(0.1, 0.005, 5.0, stage=LATE)
            if keys.cv
            else Default(span / 6, width / 10, 10 * span, stage=LATE),
        }
        by_sex = (draft.registry.by_sex(f"{name}.{key}", getattr(keys, key), d) for key, d in defaults.items())
        return cls(tuple(map(slot, by_sex)), bool(keys.cv), everyone)

    @property
    def n_sexes(self) -> int:
        """Return 2 if the sexes moult differently, and otherwise 1."""
        return max([self.given.shape[1], *(parameter.shape[0] for parameter in self.parameters)])

    def by_year(self, structure: Structure, read: Read) -> Array:
        """Return the chance of moulting, as [year, sex, class]."""
        if not self.parameters:
            return jnp.asarray(self.given)
        midpoint, spread = (read(parameter)[..., None] for parameter in self.parameters)
        return logistic(jnp.array(structure.points)[None, None], midpoint, -spread * (midpoint if self.is_cv else 1.0))


@part
class Increment:
    """An animal that moults grows from the middle of its class by a random increment, and never shrinks."""

    form: Static[str]
    distribution: Static[str]
    mean_parameters: Static[Slot]
    scale: Static[Slot]
    n_classes: Static[int]
    """How many classes this sex has. The last of them keeps its own animals."""

    @classmethod
    def declare(cls, draft: Draft, keys: IncrementKeys, name: str, n_classes: int) -> Self:
        """Declare the parameters of the mean increment, and the scale of its distribution."""
        registry, edges, names = draft.registry, np.asarray(draft.axes.edges), increments.MEANS[keys.form][1]
        for key in (k for k, value in keys if value is not None and k not in (*names, "form", "distribution", "scale")):
            raise InputError(f"{name}.{key}: this form takes only {', '.join(names)}. Remove it, or change `form`.")
        width, defaults = float(np.diff(edges).max()), _defaults(edges)
        if keys.form != "by_class":
            numbers = [registry.scalar(f"{name}.{key}", getattr(keys, key), defaults[key]) for key in names]
        elif len(keys.values or ()) == draft.axes.n_classes:
            given = zip(draft.axes.labels().tolist(), keys.values or ())
            numbers = [registry.scalar(f"{name}[{label:g}]", value, defaults["values"]) for label, value in given]
        else:
            raise InputError(f"{name}.values: give one for each of the {draft.axes.n_classes} classes.")
        scale = Default(width if keys.distribution == "normal" else width / 5, width / 50, 10 * width, stage=LATE)
        return cls(
            form=keys.form,
            distribution=keys.distribution,
            mean_parameters=slot(numbers),
            scale=slot(registry.scalar(f"{name}.scale", keys.scale, scale)),
            n_classes=n_classes,
        )

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of the parameters."""
        return self.mean_parameters.numbers + self.scale.numbers

    def _moments(self, edges: np.ndarray, sizes: Floats, mean_parameters: Array, scale: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of the increment from each of the `sizes`."""
        mean = increments.mean_increment(self.form, sizes, edges, mean_parameters)
        return mean, increments.variance(self.distribution, sizes, mean, scale)

    def moments(self, structure: Structure, read: Read, sizes: Floats) -> tuple[Array, Array]:
        """Return the mean and the variance of the increment from each of the `sizes`, as [year, size]."""
        both = self._by_year(read, lambda *year: jnp.stack(self._moments(np.array(structure.edges), sizes, *year)))
        return both[:, 0], both[:, 1]

    def _by_year(self, read: Read, function: Callable[[Array, Array], Array]) -> Array:
        """Apply a `function` of the mean's parameters and of the scale to each year's."""
        mean_parameters, scale = read(self.mean_parameters), read(self.scale)
        years = max(len(mean_parameters), len(scale))
        return jax.vmap(function)(*(jnp.broadcast_to(a, (years, *a.shape[1:])) for a in (mean_parameters, scale)))

    def matrices(self, structure: Structure, read: Read) -> Array:
        """Return P(class after a moult | class before it), as [year, from, to]."""
        edges, sizes = np.array(structure.edges), np.array(structure.points)[: self.n_classes]

        def matrix(mean_parameters: Array, scale: Array) -> Array:
            moments = self._moments(edges, sizes, mean_parameters, scale)
            return increments.transition(self.distribution, *moments, edges[: self.n_classes + 1])

        return _padded(self._by_year(read, matrix), len(structure.points))


def _defaults(edges: np.ndarray) -> dict[str, Default]:
    """Return the start and the bounds of each parameter of a mean increment."""
    width, small, large = float(np.diff(edges).max()), float(edges[0]), float(edges[-1])
    size = Default(2 * width, 0.0, large, log=False, stage=LATE, unit=width)
    return {
        "intercept": size._replace(lower=-large),
        "decline": Default(0.0, -2.0, 2.0, log=False, stage=LATE, unit=width / large),
        "coefficient": Default(1.3, 0.1, 20.0, stage=LATE),
        "exponent": Default(0.98, 0.3, 1.5, log=False, stage=LATE, unit=0.03),
        "small": size._replace(start=small or width, fixed=True),
        "small_after": size._replace(start=(small or width) + 2 * width),
        "large": size._replace(start=large, fixed=True),
        "large_after": size._replace(start=large + 2 * width, upper=2 * large),
        "values": size,
    }


def _padded(matrices: Array, n_classes: int) -> Array:
    """Extend `matrices` [year, from, to] to all the model's classes. Any animal in the further ones stays there."""
    further = n_classes - matrices.shape[-1]
    stays = np.diag(np.arange(n_classes) >= matrices.shape[-1])[None]
    return jnp.pad(matrices, ((0, 0), (0, further), (0, further))) + stays


@part
class GivenMatrix:
    """The growth of those that moult is known."""

    by_year: Yearly[Floats]  # [year, from, to]

    @classmethod
    def declare(cls, draft: Draft, given: list[MatrixKeys], name: str, n_classes: int) -> Self:
        """Check the matrices, and give each year its own."""
        years = draft.axes.years
        changes = sorted((first, i) for i, keys in enumerate(given) for first in keys.first_years or [years[0]])
        if changes[0][0] > years[0] or len({first for first, _ in changes}) < len(changes):
            raise InputError(f"{name}: give each matrix but the first its own years `from`.")
        for keys in given:
            if len(keys.rows) != n_classes or any(len(row) != n_classes for row in keys.rows):
                raise InputError(f"{name}: give {n_classes} rows of {n_classes} shares.")
            if np.tril(keys.rows, -1).any() or np.abs(np.sum(keys.rows, axis=1) - 1).max() > 0.01:
                raise InputError(
                    f"{name}: each row is a class before the moult. It must sum to 1, and none may shrink."
                )
        holding = np.array([i for _, i in changes])[
            np.searchsorted([first for first, _ in changes], years, "right") - 1
        ]
        return cls(np.array([keys.rows for keys in given])[holding if len(given) > 1 else [0]])

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return no numbers, since there are no parameters."""
        return ()

    def matrices(self, structure: Structure, read: Read) -> Array:
        """Return P(class after a moult | class before it), as [year, from, to]."""
        return _padded(jnp.asarray(self.by_year), len(structure.points))


def declare_moults(draft: Draft, keys: MoultingKeys, name: str) -> Increment | GivenMatrix:
    """Declare how large the animals that moult become."""
    labels = draft.axes.labels()
    count = (
        len(labels)
        if keys.largest is None
        else int(draft.axes.within((labels[0], keys.largest), f"{name}.largest").sum())
    )
    if bool(keys.increment) == bool(keys.matrix):
        raise InputError(f"{name}: give either an `increment` or a `matrix`.")
    if keys.increment:
        return Increment.declare(draft, keys.increment, f"{name}.increment", count)
    return GivenMatrix.declare(draft, keys.matrix, f"{name}.matrix", count)
