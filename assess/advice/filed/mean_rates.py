"""Rates averaged over years as the fish that are caught, kept and killed, and not as shares of each other."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import TINY, Floats, ratio
from assess.model.by_group import m_at_spawning
from assess.model.lengths.by_length import ByLength
from assess.model.parameters.values import Values
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Measurement, Rates

_Curves = tuple[Array, Array | None, Array | None]
"""Selectivity, retention and discard mortality."""


class Averaging(NamedTuple):
    """For each kind of rate, 1 for the years that are averaged."""

    biology: Floats
    mortality: Floats
    selectivity: Floats
    recruit_shares: Floats
    movement: Floats


def _mean_curves(curves: _Curves, years: Floats) -> _Curves:
    """Return the curves that catch, keep and kill the mean of what these do in the `years`."""
    selectivity, retention, mortality = curves
    if retention is None or mortality is None:
        return mean_over(selectivity, years), None, None
    caught = selectivity[:, : retention.shape[1]]
    released = caught * (1 - retention)
    caught, released, dying = (mean_over(fish, years) for fish in (caught, released, released * mortality))
    mortality = jnp.where(released > TINY, ratio(dying, released), mean_over(mortality, years))
    return mean_over(selectivity, years), 1 - ratio(released, caught), mortality


def _with_mean_dispersal(parts: Parts, values: Values, yearly: Rates, mean: Rates, years: Averaging) -> Rates:
    """Return the `mean` rates with the mean shares of M by season, of recruits and of fish that move.

    Each is over its own `years`. Recruits that enter before they settle are raised by the mean M.
    """
    shares = yearly.seasons_and_areas
    movement, steady = jax.tree.map(
        partial(mean_over, weights=years.movement), (shares.movement, shares.steady_movement)
    )
    m_shares = jax.tree.map(
        lambda share: ratio(mean_over(share * yearly.m[:, None], years.mortality), mean.m[None]), shares.m_shares
    )
    dispersal = mean.seasons_and_areas._replace(movement=movement, steady_movement=steady, m_shares=m_shares)
    if parts.settling is None or shares.recruit_shares is None:
        return mean._replace(seasons_and_areas=dispersal)
    settled = mean_over(replace(parts, settling=None).rates_by_age(values).entry, years.biology)
    return mean._replace(
        entry=parts.settling.entry(settled[None], m_at_spawning(parts.structure, mean)[None])[0],
        seasons_and_areas=dispersal._replace(recruit_shares=mean_over(shares.recruit_shares, years.recruit_shares)),
    )


def mean_rates(parts: Parts, values: Values, years: Averaging) -> Rates:
    """Return one year's rates, which are the means over some `years`. They hold nothing on measurement.

    Curves by age and by size are averaged apart, and then put together.
    """
    by_age = parts.rates_by_age(values)
    curves = _mean_curves((by_age.selectivity, by_age.retention, by_age.discard_mortality), years.selectivity)
    mean = jax.tree.map(lambda rate: mean_over(rate, years.biology), by_age)._replace(
        m=mean_over(by_age.m, years.mortality), selectivity=curves[0], retention=curves[1], discard_mortality=curves[2]
    )
    mean = _with_mean_dispersal(parts, values, by_age, mean, years)
    if parts.lengths is not None:
        by_size = parts.rates(values).measurement.lengths
        assert by_size is not None
        sized = _mean_curves((by_size.selectivity, by_size.retention, by_size.mortality), years.selectivity)
        keys, biology = jax.tree.map(partial(mean_over, weights=years.biology), (by_size.keys, by_size.biology))
        one_year = jax.tree.map(lambda rate: jnp.asarray(rate)[None], (mean, ByLength(keys, *sized, biology=biology)))
        factors = parts.lengths.by_age(parts.structure, *one_year)[1]
        weights = factors.pop("weights")[0]
        mean = mean._replace(weights=weights, **{name: getattr(mean, name) * by[0] for name, by in factors.items()})
    return parts.spawning.with_males(parts.structure, mean)._replace(measurement=cast(Measurement, None))
