"""Measured growth: increments, and tag returns.

They have no year, so they inform the growth parameters before any variation in time.
"""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError, require_choice
from assess.likelihoods import normal
from assess.likelihoods.compositions import FLOOR
from assess.likelihoods.normal import Term, Terms
from assess.model.parameters.values import Values
from assess.model.spec.axes import Axes
from assess.model.spec.document import Table
from assess.model.state import Scored, State
from assess.model.stock.growth import GrowthBySize, GrowthKeys
from assess.processes import growth

_LEAST_MEAN = 1e-12


def _require_sex(records: Table, key: str, growing: GrowthBySize) -> None:
    """Refuse a table of growth data that has no `sex` column, if the sexes grow differently."""
    if growing.n_sexes == 2 and "sex" not in records.columns:
        raise InputError(f"growth.{key}: growth differs by sex, so this table needs a `sex` column.")


@part
class Increments(Scored):
    """One year's growth of a single fish is gamma, with the mean and variance of the growth matrix.

    Where the table gives each a `log_sd`, it is lognormal about that mean.
    """

    growing: GrowthBySize
    size: Floats
    sex: Floats
    observed: Floats
    emphasis: Floats | float
    log_sd: Floats | None = None

    label: ClassVar[str] = "growth increments"
    measure: ClassVar[str] = "increment"

    @classmethod
    def declare(cls, keys: GrowthKeys, growing: GrowthBySize) -> Self:
        """Take the measured increments from the table `growth.increments`."""
        records = keys.increments
        _require_sex(records, "increments", growing)
        sex = records.columns.get("sex", np.zeros(len(records["size"])))
        return cls(
            growing=growing,
            size=records["size"],
            sex=sex,
            observed=records["increment"],
            emphasis=keys.emphasis,
            log_sd=records.columns.get("log_sd"),
        )

    @property
    def amounts(self) -> Floats:
        """Return the size of each observation, shaped as its term. Zero marks an empty place."""
        return self.observed

    def moments(self, structure: Structure, values: Values) -> tuple[Array, Array]:
        """Return the mean and the variance of each measured fish's increment."""
        by_sex = self.growing.moments(structure, lambda parameter: values[parameter][None], self.size)
        mean, variance = (jnp.where(self.sex == 0, of[0, 0], of[0, -1]) for of in by_sex)
        mean = jnp.maximum(mean, _LEAST_MEAN)
        return mean, variance if self.log_sd is None else mean**2 * jnp.expm1(self.log_sd**2)

    def terms(self, state: State) -> Terms:
        """Return each increment's negative log-likelihood, times the emphasis."""
        mean, variance = self.moments(state.structure, state.values)
        if self.log_sd is not None:
            return {self.label: normal.score(jnp.log(self.observed / mean), self.log_sd, self.emphasis)}
        sd = jnp.sqrt(variance)
        roots = normal.with_spread(normal.score(mean, sd, self.emphasis), sd, self.emphasis).roots
        return {self.label: Term(-growth.gamma_log_density(self.observed, mean, variance) * self.emphasis, roots)}

    def redrawn(self, key: Array, state: State) -> Self:
        """Return the part with simulated increments for the same fish."""
        (mean, variance), key = self.moments(state.structure, state.values), jax.random.split(key, 3)[1]
        if self.log_sd is not None:
            return replace(self, observed=mean * jnp.exp(self.log_sd * jax.random.normal(key, mean.shape)))
        drawn = jax.random.gamma(key, mean**2 / variance) * variance / mean
        return replace(self, observed=jnp.maximum(drawn, 1e-100))


@part
class TagReturns(Scored):
    """Sizes at recapture after k years are multinomial about the growth matrix to the power k."""

    growing: GrowthBySize
    observed: Floats  # [occasion, sex, release, recapture]
    occasions: Static[tuple[tuple[int, int], ...]]
    """The years at liberty of each, and the position of its year of recapture."""
    added: Floats | float
    fleet: Static[int | None]
    """The fleet that makes the recaptures. It sees them through the selectivity of the year of recapture.

    If the table has no years, that is the first year's, averaged over the sexes.
    """
    is_dated: Static[bool]
    emphasis: Floats | float

    label: ClassVar[str] = "tag returns"
    measure: ClassVar[str] = "tags"

    @classmethod
    def declare(cls, axes: Axes, keys: GrowthKeys, growing: GrowthBySize, fleets: list[str]) -> Self:
        """Count the tag returns by years at liberty, sex, and the size bins of release and recapture."""
        records, edges = keys.tags, axes.labels()
        _require_sex(records, "tags", growing)
        liberty = records["years_at_liberty"].astype(int)
        release, recapture = (np.searchsorted(edges, records[k], "right") - 1 for k in ("release", "recapture"))
        is_dated = "recapture_year" in records.columns
        if keys.recaptured_by is not None:
            require_choice(keys.recaptured_by, fleets, "growth.recaptured_by")
        years = (
            (records["recapture_year"] - axes.years[0]).astype(int).clip(0, len(axes.years) - 1)
            if is_dated
            else 0 * liberty
        )
        pairs = list(zip(liberty.tolist(), years.tolist()))
        occasions = sorted(set(pairs)) if is_dated else [(k + 1, 0) for k in range(liberty.max())]
        by_sex = growing.n_sexes == 2 or (is_dated and axes.n_sexes == 2 and "sex" in records.columns)
        counts = np.zeros((len(occasions), 1 + by_sex, len(edges), len(edges)))
        sex = records["sex"].astype(int) if by_sex else 0
        np.add.at(counts, (list(map(occasions.index, pairs)), sex, release, recapture), records["count"])
        return cls(
            growing=growing,
            observed=counts,
            occasions=tuple(occasions),
            added=keys.added,
            fleet=None if keys.recaptured_by is None else fleets.index(keys.recaptured_by),
            is_dated=is_dated,
            emphasis=keys.emphasis,
        )

    @property
    def amounts(self) -> Floats:
        """Return how many fish were recaptured, as [occasion, sex, bin at release]."""
        return self.observed.sum(axis=-1)

    def expected(self, state: State) -> Array:
        """Return P(bin at recapture | bin at release), shaped as the observed counts."""
        values, rates = state.values, state.stock.rates
        steady = rates.transition
        if steady is None or len(steady) > 1:
            steady = self.growing.matrices(state.structure, lambda parameter: values[parameter][None])[1]
        powers, (liberties, years) = [steady[0]], map(np.array, zip(*self.occasions))
        for _ in range(liberties.max() - 1):
            powers.append(powers[-1] @ steady[0])
        grown = jnp.stack(powers)[liberties - 1]
        if self.fleet is not None:
            selected = rates.selectivity[years.clip(max=len(rates.selectivity) - 1), self.fleet]
            if selected.shape[1] > 1:
                selected = state.structure.partition.morphs.mean_by("sex", selected)
            by_sex = self.is_dated and self.observed.shape[1] > 1
            grown = grown * (selected if by_sex else selected.mean(axis=1, keepdims=True))[:, :, None]
            grown = ratio(grown, grown.sum(axis=-1, keepdims=True))
        return grown + FLOOR

    def terms(self, state: State) -> Terms:
        """Return the multinomial negative log-likelihood of each group of releases, times the emphasis."""
        counts, expected = self.emphasis * self.observed, self.expected(state)
        root = normal.Root(jnp.sqrt(expected), 2 * jnp.sqrt(counts.sum(axis=-1, keepdims=True)))
        return {self.label: Term(-(jnp.log(expected + self.added) * counts).sum(axis=-1), (root,))}

    def redrawn(self, key: Array, state: State) -> Self:
        """Return the part with simulated sizes at recapture for the same releases."""
        expected = jnp.broadcast_to(self.expected(state), self.observed.shape)
        expected = expected / expected.sum(axis=-1, keepdims=True)
        return replace(
            self, observed=jax.random.multinomial(jax.random.split(key, 3)[2], jnp.round(self.amounts), expected)
        )


GrowthData = tuple[Increments | TagReturns, ...]


def declare_growth_data(axes: Axes, keys: GrowthKeys | None, growing: object, fleets: list[str]) -> GrowthData:
    """Return the parts for any growth increments and tag returns of a model by size."""
    if keys is None or not isinstance(growing, GrowthBySize):
        return ()
    increments = () if keys.increments is None else (Increments.declare(keys, growing),)
    return increments if keys.tags is None else (*increments, TagReturns.declare(axes, keys, growing, fleets))
