"""A history's last year, which has only survey data, run again with what is known or assumed of it."""

from typing import Literal, Self

import jax.numpy as jnp
from pydantic import NonNegativeFloat

from assess.advice.reference_points.equilibrium import SEARCH_LIMIT
from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import in_year
from assess.backend.pytrees import Static, part
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.by_group import flows_of_years, mortality_of
from assess.model.fishery.pattern import FishingPattern
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.rates import Rates
from assess.model.spec.document import Section
from assess.model.state import Population


class InterimYearKeys(Section):
    """These keys give the landings of a last year that has only survey data, and where its numbers come from."""

    catch: NonNegativeFloat | None = None
    numbers: Literal["estimated", "survivors"] = "estimated"


@part
class InterimYear:
    """The year's directed F is solved from its `catch`. Its recruits always stay as they were estimated."""

    catch: float | None
    from_survivors: Static[bool]
    """Whether its older fish are the survivors of the year before, with no process error."""

    @classmethod
    def declare(cls, keys: InterimYearKeys, model: Model) -> Self:
        """Refuse a stock whose last year has a catch of its own."""
        if not (survey_only := model.spec.survey_only_years) or survey_only[1] != model.axes.years[-1]:
            raise InputError("interim_year: it is for a last year that has only survey data. This stock's has more.")
        return cls(keys.catch, keys.numbers == "survivors")

    def rerun(self, parts: Parts, future: Structure, past: Population) -> Population:
        """Return the history with its last year run again. The `future` says which fleets are directed."""
        structure, rates, carried_over = parts.structure, past.rates, past.flows.carried_over
        if self.from_survivors:
            carried_over = carried_over.at[-1].set(past.flows.survivors[-2])

        def flows_at(rates: Rates) -> Flows:
            return flows_of_years(structure, rates, mortality_of(structure, rates), carried_over, past.flows.recruits)

        if self.catch is not None:
            pattern = FishingPattern.of(future, in_year(rates, -1), parts.reporting.f_classes)
            stock = PerceivedStock(pattern, flows_at(rates).numbers[-1], jnp.zeros(()), past.flows.recruits[-1])
            last_f = pattern.fleet_f(stock.multiplier_for_catch(jnp.asarray(self.catch), SEARCH_LIMIT))
            rates = rates._replace(f=jnp.broadcast_to(rates.f, (len(past.ssb), *last_f.shape)).at[-1].set(last_f))
        again = Population.of(structure, rates, flows_at(rates), past.expected_recruits, past.deviations, past.curve)
        each = tuple(own._replace(ssb=ssb) for own, ssb in zip(past.populations, again.flows.ssb.T))
        return past._replace(
            rates=rates, flows=again.flows, f=again.f, numbers=again.numbers, ssb=again.ssb, populations=each
        )
