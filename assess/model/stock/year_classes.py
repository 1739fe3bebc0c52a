"""The strength of each year class, about the stock-recruit curve or about the year class before."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import Floats, in_year, ratio
from assess.errors import InputError
from assess.likelihoods import autoregression, normal
from assess.likelihoods.normal import Terms
from assess.model.draft import Draft
from assess.model.parameters.by_class import SMALLEST_SD
from assess.model.parameters.registry import ByYear
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.parameters.variation import Noise, declare_autocorrelation, govern
from assess.model.state import Scored, State
from assess.model.stock.recruitment import RANDOM_WALK, RecruitmentKeys
from assess.model.stock.survivors import state_default
from assess.parts import Static, Yearly, part
from assess.processes.default import LATE, Default

LABEL, CENTRING = "recruitment deviations", "centring"


@part
class YearClasses(Scored):
    """The deviations of log recruitment from the curve: normal, and independent or AR(1).

    In a random walk, each is measured from the year before. The first year's has no density in a walk, or where
    numbers are states.
    """

    deviations: Static[Slot]
    """Or the recruits themselves, where numbers are states."""
    noise: Noise
    given_sd: Yearly[Floats]
    variance_ratio: Floats | float
    unestimated_years: Floats | int
    known: Yearly[Floats]
    """1 for each year whose deviation was not simply fixed at zero."""
    penalised: Static[bool]
    centred: Static[bool]
    walks: Static[bool]
    first_is_free: Static[bool]

    @classmethod
    def declare(cls, draft: Draft, keys: RecruitmentKeys) -> Self:
        registry, walks, numbers = draft.registry, keys.form == RANDOM_WALK, _declare_years(draft, keys)
        sd, rho = registry.constant(0.0), None
        if keys.sd or keys.sd_by_year is None:
            estimated = registry.any_random(numbers) and keys.emphasis == 1
            default = Default(1.0, SMALLEST_SD if draft.numbers_are_states else 0.01, 10.0, stage=LATE)
            sd = registry.scalar("recruitment.sd", keys.sd, default._replace(fixed=not estimated))
        given_sd = keys.sd_by_year["values"][:, 0, 0] if keys.sd_by_year else np.zeros(1)
        if registry.entry(sd).start == 0 and np.any(given_sd == 0):
            raise InputError("recruitment.sd: it is zero. Give a positive value, or set `deviations = 0`.")
        if penalised := registry.any_free(numbers) and keys.emphasis > 0:
            govern(registry, sd, numbers, keys.emphasis)
        if keys.autocorrelation:
            if not penalised:
                raise InputError(
                    "recruitment.autocorrelation: it needs estimated deviations with an emphasis. Remove it."
                )
            rho = declare_autocorrelation(registry, "recruitment.autocorrelation", keys.autocorrelation)
        # Unpenalised recruitments of the last two years are often wild.
        registry.by_year.append(
            ByYear(numbers[None], "latest" if walks or draft.numbers_are_states else "recent", 0 if penalised else 2)
        )
        known = np.array([not (entry.fixed and entry.start == 0) for entry in map(registry.entry, numbers)])
        return cls(
            slot(numbers),
            Noise(slot([sd]), rho, np.array([keys.emphasis])),
            given_sd,
            keys.variance_ratio,
            keys.unestimated_years,
            (known | ~known.any() | walks) * 1.0,
            penalised,
            registry.any_free(numbers) and keys.sum_to_zero,
            walks,
            walks or draft.numbers_are_states,
        )

    def counted(self, active: Floats) -> Floats:
        """1 for each year whose deviation counts."""
        return (np.arange(len(active)) < active.sum() - self.unestimated_years) * 1.0

    def estimated(self, active: Floats) -> Floats:
        """1 for each year whose recruitment tells of the stock, and was not simply put on the curve."""
        return self.counted(active) * self.known

    def by_year(self, values: Values) -> Array:
        """Log recruits less the log of the curve's."""
        counted = self.counted(values.active)
        deviations = values[self.deviations] * counted
        return deviations - counted * ratio(deviations.sum(), counted.sum()) if self.centred else deviations

    def _sd(self, values: Values) -> Array:
        """[year, 1]"""
        return jnp.sqrt(self.given_sd[:, None] ** 2 + self.variance_ratio * values.by_year(self.noise.sd) ** 2)

    def estimated_sd(self, values: Values) -> Array | None:
        """In the last year, if the deviations about a curve or a mean are random and their SD is free."""
        random = np.isin(values.layout.of(self.deviations), values.layout.random).any()
        if self.walks or not (random and values.layout.is_free(self.noise.sd).any()):
            return None
        return in_year(self._sd(values), jnp.asarray(values.active.sum() - 1, int))[0]

    def errors(self, values: Values, key: Array) -> Array:
        """New deviations for every year."""
        rho = values[self.noise.autocorrelation] if self.noise.autocorrelation else 0.0
        standard = autoregression.simulate(jax.random.normal(key, values.active.shape), 1.0, rho)
        return standard * self._sd(values)[:, 0] / jnp.sqrt(self.noise.emphasis)

    def terms(self, state: State) -> Terms:
        values, counted, terms = state.values, self.counted(state.values.active), {}
        if self.penalised:
            scored = counted * (np.arange(len(counted)) >= self.first_is_free)
            terms[LABEL] = self.noise.penalty(
                values, state.stock.deviations[:, None], scored[:, None], self._sd(values), values.varies(self.noise.sd)
            )
        if self.centred:
            # The mean of the raw deviations has no effect on the stock, so it is tied to zero here.
            mean = ratio(jnp.sum(values[self.deviations] * counted), counted.sum() ** 0.5)
            terms[CENTRING] = normal.score(mean, 1.0, 1.0)
        return terms


def _declare_years(draft: Draft, keys: RecruitmentKeys) -> np.ndarray:
    registry, years = draft.registry, list(draft.axes.years)
    if draft.numbers_are_states:
        keys.refuse(("deviations", "sum_to_zero", "unestimated_years"), "with `survival` errors")
        return registry.declare("recruits", None, state_default(np.array(draft.guesses.recruits)), years)
    steady = "it has a value for each year already; `recruitment.autocorrelation` and `r0` can give it a pattern"
    default = Default(0.0, -15.0, 15.0, log=False, deviation=True, random=keys.random, steady=steady)
    numbers = registry.declare("recruitment.deviation", keys.deviations, default, years)
    if keys.form == RANDOM_WALK:
        keys.refuse(("sum_to_zero", "unestimated_years"), "for a random walk")
        registry.fix(numbers[0])
    if keys.unestimated_years and not draft.open_ended:
        registry.fix(numbers[-keys.unestimated_years :])
    return numbers
