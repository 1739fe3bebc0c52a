"""Data in other classes than the model has: ages read with error, and sizes in a model by age."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat

from assess.backend.arrays import Floats, over_leading
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError, require_choice
from assess.model.build.draft import Draft
from assess.model.parameters.declaring import POSITIVE
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.spec.document import Listed, Section, Source
from assess.processes.ageing import lognormal_error, normal_error
from assess.processes.default import LATE, Default
from assess.processes.growth import size_at_age

_FEW_READERS = 4
"""Up to this many, it is quicker to apply every reader's matrix to every sample than to fetch each sample's own."""


class NormalAgeingKeys(Section):
    """These keys give the bias and the SD of a normal read age at the `first_age` and the oldest, and their bends."""

    first_age: Annotated[int, Field(ge=0)] = 0
    bias_young: Parameter | None = None
    bias_old: Parameter | None = None
    bias_bend: Parameter | None = None
    sd_young: Parameter | None = None
    sd_old: Parameter | None = None
    sd_bend: Parameter | None = None


class AgeingErrorKeys(Section):
    """These keys give the model's ageing error: a known `matrix`, or a lognormal or `normal` read age."""

    matrix: Source = None
    normal: NormalAgeingKeys | None = None
    intercept: Parameter | None = None
    slope: Parameter | None = None
    cv: Parameter | None = None
    cv_slope: Parameter | None = None


class ReaderKeys(Section):
    """These keys give a known ageing error: a `matrix`; or the `mean` and `sd` of a normal age, rounded down."""

    matrix: Source = None
    mean: list[float] | None = None
    sd: Annotated[list[NonNegativeFloat], Listed] | None = None

    def table(self, ages: np.ndarray, name: str) -> np.ndarray:
        """Return the ageing-error matrix P(read age | true age), as [true age, read age]."""
        from scipy.special import ndtr

        if self.matrix is not None and self.mean is None and self.sd is None:
            return self.matrix["values"]
        mean, sd = np.array(self.mean or ages + 0.5), np.array(self.sd or ())
        if self.matrix is not None or len(mean) != len(ages) or len(sd) not in (1, len(ages)):
            raise InputError(f"readers.{name}: give a `matrix`; or `sd` and any `mean`, with {len(ages)} values each.")
        return np.diff(ndtr((ages[None, 1:] - mean[:, None]) / np.maximum(sd, 1e-9)[:, None]), prepend=0.0, append=1.0)


class ReadBy(Section):
    """These keys say which of the `readers` aged a series: one, or one `from` each of some years."""

    first_years: list[int] = Field(default=[0], alias="from")
    use: Annotated[list[str], Listed]

    @classmethod
    def expand(cls, value: object) -> object:
        """Read a bare name as the reader of every year."""
        return {"use": value} if isinstance(value, str) else value

    def by_year(self, years: np.ndarray, known: Collection[str], where: str) -> list[str]:
        """Return the name of each year's reader, who must be among the `known`."""
        if len(self.use) != len(self.first_years) or np.any(np.diff(self.first_years) <= 0):
            raise InputError(f"{where}.reader: give `from` years in order, and a name under `use` for each.")
        for name in self.use:
            require_choice(name, known, f"{where}.reader, one of [readers]")
        return [self.use[i] for i in (np.searchsorted(self.first_years, years, "right") - 1).clip(0)]


@part
class Readers:
    """This part holds the known ageing-error matrices of some series, and which applies in each year."""

    matrices: Floats  # [reader, true age, read age]
    chosen: Yearly[Floats]  # [year, series]

    @classmethod
    def declare(cls, draft: Draft, series: Mapping[str, ReadBy | None]) -> Self | None:
        """Gather the matrices of the readers that these series name, or return None if they name none."""
        if not (given := {name: read_by for name, read_by in series.items() if read_by}):
            return None
        yearly_names = {
            id(read_by): read_by.by_year(draft.axes.years, draft.readers, name) for name, read_by in given.items()
        }
        names, chosen = np.unique([yearly_names[id(read_by)] for read_by in given.values()], return_inverse=True)
        chosen = chosen.reshape(len(given), -1).T
        return cls(
            np.array([draft.readers[name] for name in names]), chosen if np.any(chosen != chosen[:1]) else chosen[:1]
        )

    @classmethod
    def joined(cls, members: Sequence[Self]) -> Self:
        """Return the readers of several sets of series as one."""
        firsts, years = np.cumsum([0, *(len(m.matrices) for m in members)]), max(len(m.chosen) for m in members)
        chosen = [jnp.broadcast_to(m.chosen, (years, m.chosen.shape[1])) for m in members]
        offsets = np.repeat(firsts[:-1], [columns.shape[1] for columns in chosen])[None]
        return cls(jnp.concatenate([m.matrices for m in members]), jnp.concatenate(chosen, axis=1) + offsets)

    def read(self, amounts: Array, chosen: Floats) -> Array:
        """Turn `amounts` [year, series, sex, true age] into those by read age. `chosen` has the same first two axes."""
        if len(self.matrices) == 1:
            return amounts @ self.matrices[0]
        if len(self.matrices) > _FEW_READERS or len(chosen) == 1:
            return amounts @ jnp.asarray(self.matrices)[chosen]
        is_chosen = jax.nn.one_hot(chosen, len(self.matrices))[:, :, None, :, None]
        return (jnp.einsum("yjsa,kab->yjskb", amounts, self.matrices) * is_chosen).sum(axis=3)

    def latest(self) -> Self:
        """Return the part with the last year's readers standing for every year."""
        return replace(self, chosen=self.chosen[-1:])


class SizeAtAgeKeys(Section):
    """These keys give a von Bertalanffy curve and the SD about it, for size data in a model by age."""

    linf: Parameter | None = None
    k: Parameter | None = None
    t0: Parameter | None = None
    sd: Parameter | None = None
    sd_slope: Parameter | None = None


def _declare(draft: Draft, name: str, keys: Section, **defaults: Default) -> tuple[Slot, ...]:
    """Declare one parameter for each of the `defaults`, under `name`. The model must be by age."""
    if draft.axes.ages is None:
        raise InputError("ageing_error and size_at_age are for models by age. Remove them, or add `ages`.")
    return tuple(slot(draft.registry.scalar(f"{name}.{key}", getattr(keys, key), d)) for key, d in defaults.items())


@part
class AgeingError:
    """Ageing error is a given matrix, or comes from a lognormal or a normal read age."""

    given: Array | None
    parameters: Static[tuple[Slot, ...]]
    normal_from: Static[int | None] = None
    """If the read age is normal, the age from which it may be biased."""

    @classmethod
    def declare(cls, draft: Draft, keys: AgeingErrorKeys) -> Self:
        """Take the given matrix, or else declare the bias and the CV of the read age."""
        if keys.matrix is not None and keys.normal is None:
            return cls(keys.matrix["values"], ())
        if (normal := keys.normal) is not None:
            if keys.replace(normal=None) != AgeingErrorKeys() or normal.first_age >= draft.axes.labels()[-1]:
                raise InputError("ageing_error.normal: give it alone, with a `first_age` below the oldest.")
            bias = Default(0.0, -20.0, 20.0, log=False, stage=LATE, fixed=True)
            bend, sd = bias._replace(lower=-2.0, upper=2.0, unit=0.1), Default(0.5, 0.01, 20.0, stage=LATE)
            defaults = {"bias_young": bias, "bias_old": bias, "bias_bend": bend}
            defaults |= {"sd_young": sd, "sd_old": sd._replace(start=1.0), "sd_bend": bend}
            return cls(None, _declare(draft, "ageing_error", normal, **defaults), normal.first_age)
        slots = _declare(
            draft,
            "ageing_error",
            keys,
            intercept=Default(0.0, -2.0, 2.0, log=False, stage=LATE, fixed=True),
            slope=Default(1.0, 0.5, 1.5, log=False, stage=LATE, unit=0.05, limits=POSITIVE),
            cv=Default(0.05, 0.005, 0.5, log=False, stage=LATE, unit=0.05, limits=POSITIVE),
            cv_slope=Default(0.0, 0.0, 0.1, log=False, stage=LATE, fixed=True, unit=0.01, limits=POSITIVE),
        )
        return cls(None, slots)

    def matrix(self, structure: Structure, values: Values) -> Array:
        """Return P(read age | true age), as [year, true age, read age]."""
        if self.given is not None:
            return self.given[None]
        ages = np.array(structure.points)
        read = (
            partial(lognormal_error, ages)
            if self.normal_from is None
            else partial(normal_error, ages, self.normal_from)
        )
        return over_leading(read, *map(values.by_year, self.parameters))


@part
class SizeAtAge:
    """The sizes of each age are normal about a von Bertalanffy curve."""

    parameters: Static[tuple[Slot, ...]]

    @classmethod
    def declare(cls, draft: Draft, keys: SizeAtAgeKeys) -> Self:
        """Declare Linf, k and t0, and the SD of size with its slope."""
        draft.axes.labels("size")
        edges = np.asarray(draft.axes.edges)
        top, width = edges.max(), np.diff(edges).max()
        slots = _declare(
            draft,
            "size_at_age",
            keys,
            linf=Default(top * 0.9, top / 4, top * 4, stage=LATE),
            k=Default(3 / (np.max(draft.axes.labels()) + 1), 0.01, 3.0, stage=LATE),
            t0=Default(-0.5, -10.0, 5.0, log=False, stage=LATE),
            sd=Default(width, width / 10, top, stage=LATE),
            sd_slope=Default(0.05, 0.0, 0.5, log=False, stage=LATE, unit=0.05, limits=POSITIVE),
        )
        return cls(slots)

    def matrix(self, structure: Structure, values: Values) -> Array:
        """Return the age-length key P(size | age), as [year, age, size bin]."""
        key = partial(size_at_age, np.array(structure.points), np.array(structure.edges))
        return over_leading(key, *map(values.by_year, self.parameters))
