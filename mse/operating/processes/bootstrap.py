"""The fleets' selectivity, and maturity or all biology, from resampled years of the history."""

from typing import Annotated, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field

from assess.advice.forecast.randomness import uniforms
from assess.backend.pytrees import Static, part
from assess.errors import InputError
from assess.model.rates import Rates
from assess.model.spec.axes import Axes
from assess.model.spec.document import Listed, Section, Years
from assess.model.state import Population
from mse.operating.processes.process import Process, Replicate, years_within


class BootstrapKeys(Section):
    """These keys choose what is resampled, from which years, and the mean length of a block of years."""

    of: Annotated[list[Literal["selectivity", "maturity", "cohort_maturity", "biology"]], Listed] = [
        "selectivity",
        "maturity",
    ]
    block: Annotated[float, Field(ge=1)] = 5.0
    years: Years | None = None
    history: Literal["replicate", "estimates"] = "replicate"


@part
class Bootstrap(Process):
    """This process resamples years in blocks of geometric length: the stationary bootstrap of Politis and Romano."""

    selectivity: Static[bool]
    maturity: Static[bool]
    cohort_maturity: Static[bool]
    biology: Static[bool]
    """Whether weights, maturity and M come together from one year."""
    block: float
    first: int
    count: int
    central: Rates | None
    """The history at the central parameters, if every replicate resamples that and not its own."""

    @classmethod
    def declare(cls, keys: BootstrapKeys, axes: Axes, past: Population) -> Self:
        """Check the keys against the stock, and build the process."""
        selectivity, maturity, cohorts = (name in keys.of for name in ("selectivity", "maturity", "cohort_maturity"))
        if cohorts and (axes.ages is None or maturity):
            raise InputError('bootstrap.of: "cohort_maturity" needs a stock by age, and takes the place of "maturity".')
        if "biology" in keys.of and (maturity or cohorts):
            raise InputError('bootstrap.of: "biology" includes maturity. Remove the other.')
        used = years_within(axes, keys.years, "bootstrap.years")
        return cls(
            selectivity=selectivity,
            maturity=maturity,
            cohort_maturity=cohorts,
            biology="biology" in keys.of,
            block=keys.block,
            first=int(used.argmax()),
            count=int(used.sum()),
            central=past.rates if keys.history == "estimates" else None,
        )

    def _positions(self, replicate: Replicate, name: str) -> Array:
        """Draw the position of the historical year that each future year copies, for the quantity `name`."""

        def advance(previous: Array, draw: Array) -> tuple[Array, Array]:
            fresh = (previous < 0) | (draw[0] < 1 / self.block)
            position = jnp.where(fresh, (draw[1] * self.count).astype(int), (previous + 1) % self.count)
            return position, position

        draws = uniforms(replicate.key, f"resampled {name}", replicate.years, 2)
        return self.first + lax.scan(advance, jnp.array(-1, int), draws)[1]

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        """Return the future `rates` with selectivity or biology from resampled years of the history."""
        past = replicate.past.rates if self.central is None else self.central
        if self.selectivity:
            rates = _with_fleets_of(
                rates, past, self._positions(replicate, "selectivity"), replicate.form.stock.n_fleets
            )
        if self.biology:
            years = self._positions(replicate, "biology")
            yearly = {name: getattr(past, name) for name in ("weights", "maturity", "fecundity", "m")}
            rates = rates._replace(**{name: table[years] for name, table in yearly.items() if len(table) > 1})
        if self.maturity and len(past.maturity) > 1:
            rates = rates._replace(maturity=past.maturity[self._positions(replicate, "maturity")])
        if self.cohort_maturity and len(past.maturity) > 1:
            rates = rates._replace(maturity=by_cohort(past.maturity, self._positions(replicate, "cohort_maturity")))
        return rates


def _with_fleets_of(future: Rates, past: Rates, years: Array, n_fleets: int) -> Rates:
    """Return the `future`, in which the fleets select, keep and kill fish as they did in those `years` of the past.

    The surveys go on with their present gear.
    """
    if len(past.selectivity) > 1:
        every_gear = jnp.broadcast_to(future.selectivity, (len(years), *past.selectivity.shape[1:]))
        future = future._replace(selectivity=every_gear.at[:, :n_fleets].set(past.selectivity[years, :n_fleets]))
    if past.retention is not None and len(past.retention) > 1:
        future = future._replace(retention=past.retention[years])
    if past.discard_mortality is not None and len(past.discard_mortality) > 1:
        future = future._replace(discard_mortality=past.discard_mortality[years])
    return future


def by_cohort(history: Array, donors: Array) -> Array:
    """Return future values [year, sex, age] in which each new cohort lives as its donor did in `history`.

    `donors` [year] are the positions at which those cohorts had the first age. Living cohorts go on as
    themselves. At an age that a cohort has not yet reached, it takes the history's last value.
    """
    ages, last = np.arange(history.shape[-1]), len(history) - 1
    born = np.arange(len(donors))[:, None] - ages[None]
    rows = jnp.where(born >= 0, jnp.minimum(donors[born.clip(0)] + ages[None], last), last)
    return jnp.swapaxes(history[rows, :, ages[None]], 1, 2)
