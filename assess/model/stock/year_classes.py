"""The strength of each year class, about the stock-recruit curve or about the year class before."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, in_year, ratio, running_sum
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.likelihoods import autoregression, normal
from assess.likelihoods.normal import Root, Term, Terms
from assess.model.build.draft import Draft
from assess.model.parameters.by_class import SMALLEST_SD
from assess.model.parameters.registry import ByYear
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.parameters.variation import Noise, declare_autocorrelation, govern
from assess.model.state import Scored, State
from assess.model.stock.bias_ramp import BiasRamp
from assess.model.stock.recruitment import RANDOM_WALK, RecruitmentKeys
from assess.model.stock.survivors import state_default
from assess.processes.default import LATE, Default

LABEL, CENTRING, RECENT = "recruitment deviations", "centring", "recent recruitment"


@part
class YearClasses(Scored):
    """The deviations of log recruitment from the curve are normal with SD sigmaR, and independent or AR(1).

    In a random walk, each is measured from the year before. The first year's has no density in a walk, or where
    numbers are states.
    """

    deviations: Static[Slot]
    """The yearly deviations; or the recruits themselves, where numbers are states."""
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
    earlier: Static[Slot | None]
    """The deviations of the year classes before the first year, oldest first."""
    centring: Yearly[Floats | None]
    """Where only some years sum to zero, 1 for each of them."""
    earlier_centring: Floats | None
    ramp: BiasRamp | None
    origin: Static[int] = 0
    """The position of the population whose year classes these are."""
    label: Static[str] = LABEL
    about_r0: Yearly[Floats | None] = None
    """1 for the years whose parameter is log(recruits / R0). Their penalty is still on the deviation from the curve."""
    earlier_about_r0: Floats | None = None
    leading: Yearly[Floats | None] = None
    """1 for the years whose deviation bears on the next year's, if an AR(1) begins after the first."""
    recent: Floats | None = None
    """The count of the last year classes that are pulled further towards the curve, and the emphasis of that pull."""

    @classmethod
    def declare(cls, draft: Draft, keys: RecruitmentKeys, prefix: str = "recruitment", origin: int = 0) -> Self:
        """Declare the recruitment deviations and sigmaR, with any autocorrelation, centring and bias correction."""
        registry, walks, numbers = draft.registry, keys.form == RANDOM_WALK, _declare_years(draft, keys, prefix)
        earlier, sd, rho = _declare_earlier(draft, keys, prefix), registry.constant(0.0), None
        if keys.sd or keys.sd_by_year is None:
            estimated = registry.any_random(numbers) and keys.emphasis == 1
            default = Default(1.0, SMALLEST_SD if draft.numbers_are_states else 0.01, 10.0, stage=LATE)
            sd = registry.scalar(f"{prefix}.sd", keys.sd, default._replace(fixed=not estimated))
        given_sd = keys.sd_by_year["values"][:, 0, 0] if keys.sd_by_year else np.zeros(1)
        if registry.entry(sd).start == 0 and np.any(given_sd == 0):
            raise InputError(f"{prefix}.sd: it is zero. Give a positive value, or set `deviations = 0`.")
        governed = numbers if registry.any_free(numbers) else earlier
        if penalised := registry.any_free(governed) and keys.emphasis > 0:
            govern(registry, sd, governed, keys.emphasis)
        if keys.autocorrelation:
            if not penalised:
                raise InputError(
                    f"{prefix}.autocorrelation: it needs estimated deviations with an emphasis. Remove it."
                )
            rho = declare_autocorrelation(registry, f"{prefix}.autocorrelation", keys.autocorrelation)
        else:
            keys.refuse(("autocorrelated_from",), "without an `autocorrelation`")
        if keys.recent and not (penalised and keys.recent.emphasis >= -keys.emphasis * (rho is None)):
            raise InputError(
                f"{prefix}.recent: it needs estimated deviations, and may take away at most the `emphasis` of "
                "independent ones. Correct it."
            )
        # Unpenalised recruitments of the last two years are often wild.
        registry.by_year.append(
            ByYear(numbers[None], "latest" if walks or draft.numbers_are_states else "recent", 0 if penalised else 2)
        )
        known = np.array([not (entry.fixed and entry.start == 0) for entry in map(registry.entry, numbers)])
        years, summed = draft.axes.years, None
        if not isinstance(keys.sum_to_zero, bool):
            every = np.arange(years[0] - len(earlier), years[-1] + 1)
            summed = (every >= keys.sum_to_zero[0]) * (every <= keys.sum_to_zero[1]) * 1.0
        label, about_r0 = LABEL, _about_r0(draft, keys, len(earlier), registry.any_random(numbers))
        if draft.divisions.populations:
            label = f"{LABEL} of {draft.divisions.populations[origin]}"
            registry.process_rows[label] = [""]
        return cls(
            deviations=slot(numbers),
            noise=Noise(slot([sd]), rho, np.array([keys.emphasis])),
            given_sd=given_sd,
            variance_ratio=keys.variance_ratio,
            unestimated_years=keys.unestimated_years,
            known=(known | ~known.any() | walks) * 1.0,
            penalised=penalised,
            centred=registry.any_free(governed) and bool(keys.sum_to_zero) and (summed is None or bool(summed.any())),
            walks=walks,
            first_is_free=walks or draft.numbers_are_states,
            earlier=slot(earlier) if earlier.size else None,
            centring=None if summed is None else summed[len(earlier) :],
            earlier_centring=None if summed is None else summed[: len(earlier)],
            ramp=BiasRamp.declare(ramp, years, registry.any_random(numbers))
            if (ramp := keys.bias_correction)
            else None,
            origin=origin,
            label=label,
            about_r0=None if about_r0 is None else about_r0[len(earlier) :],
            earlier_about_r0=None if about_r0 is None else about_r0[: len(earlier)],
            leading=None if keys.autocorrelated_from is None else (years >= keys.autocorrelated_from) * 1.0,
            recent=None if keys.recent is None else np.array([keys.recent.years, keys.recent.emphasis]),
        )

    def counted(self, active: Floats) -> Floats:
        """Return 1 for each year whose deviation counts: those in use, less the last `unestimated_years`."""
        return (np.arange(len(active)) < active.sum() - self.unestimated_years) * 1.0

    def estimated(self, active: Floats) -> Floats:
        """Return 1 for each year whose recruitment tells of the stock, and was not simply put on the curve."""
        return self.counted(active) * self.known

    @property
    def n_earlier(self) -> int:
        """Return how many year classes before the first year have a deviation."""
        return self.earlier.shape[0] if self.earlier else 0

    def _with_earlier(self, earlier: Floats | float, yearly: Floats) -> Floats:
        """Put the values for any `earlier` year classes in front of the `yearly` ones."""
        if not self.n_earlier:
            return yearly
        return jnp.concatenate([jnp.broadcast_to(earlier, (self.n_earlier, *yearly.shape[1:])), yearly])

    def _raw(self, values: Values) -> tuple[Floats, Floats]:
        """Return the deviations as they are estimated, from the earliest; and 1 for those that are to sum to zero."""
        counted = self.counted(values.active)
        raw = self._with_earlier(values[self.earlier] if self.earlier else 0.0, values[self.deviations] * counted)
        if self.centring is None or self.earlier_centring is None:
            return raw, self._with_earlier(0.0, counted)
        return raw, self._with_earlier(self.earlier_centring, counted * self.centring)

    def _corrected(self, values: Values) -> Array:
        """Return each deviation's share of the bias correction, from the earliest year class."""
        assert self.ramp is not None
        free = [
            values.layout.is_free(deviations) if deviations else 0.0 for deviations in (self.earlier, self.deviations)
        ]
        reached = self.ramp.reaches(self.n_earlier, self._with_earlier(free[0] * 1.0, np.asarray(free[1], float)))
        counted = self._with_earlier(1.0, self.counted(values.active))
        return self.ramp.shares(self.n_earlier, values.active) * reached * counted

    def _every_sd(self, values: Values) -> Array:
        """Return sigmaR [year class, 1] from the earliest year class. Earlier ones take the first year's."""
        sd = self._sd(values)
        return sd if len(sd) == 1 else jnp.asarray(self._with_earlier(sd[0], sd))

    def bias(self, values: Values) -> Array:
        """Return what the bias correction takes from each deviation, its share of sigmaR^2 / 2, from the earliest."""
        if self.ramp is None:
            return jnp.zeros(self.n_earlier + len(values.active))
        return self._corrected(values) * self._every_sd(values)[:, 0] ** 2 / 2

    def from_earliest(self, values: Values) -> Array:
        """Return log(recruits / the curve's) from the earliest year class, after any centring and bias correction."""
        raw, summed = self._raw(values)
        deviations = jnp.asarray(raw - summed * ratio(raw @ summed, summed.sum()) if self.centred else raw)
        if self.ramp is None:
            return deviations
        return deviations - self.bias(values) * (1 - self.with_earlier_about_r0(values))

    def direct(self, values: Values) -> Floats | None:
        """Return 1 for each year whose recruits are R0 times exp(`by_year`), or None if all follow the curve."""
        return None if self.about_r0 is None else self.about_r0 * self.counted(values.active)

    def with_earlier_about_r0(self, values: Values) -> Floats | float:
        """Return what `direct` does, from the earliest year class, or 0."""
        if (direct := self.direct(values)) is None or self.earlier_about_r0 is None:
            return 0.0
        return self._with_earlier(self.earlier_about_r0, direct)

    def scored(self, values: Values, about_curve: Array) -> Array:
        """Return the deviations that are penalised, from the earliest, given the history's own `about_curve`."""
        if not (self.earlier or self.ramp):
            return about_curve
        deviations, bias, first = self.from_earliest(values), self.bias(values), self.n_earlier
        if self.about_r0 is None:
            return deviations + bias
        earlier = (deviations + bias * (1 - self.with_earlier_about_r0(values)))[:first]
        return jnp.concatenate([earlier, about_curve + bias[first:]])

    def by_year(self, values: Values) -> Array:
        """Return log(recruits / the curve's) for the model's own years, after any centring and bias correction."""
        return self.from_earliest(values)[self.n_earlier :]

    def _sd(self, values: Values) -> Array:
        """Return sigmaR as [year, 1]: sqrt(given_sd^2 + variance_ratio * sd^2)."""
        return jnp.sqrt(self.given_sd[:, None] ** 2 + self.variance_ratio * values.by_year(self.noise.sd) ** 2)

    def estimated_sd(self, values: Values) -> Array | None:
        """Return the last year's sigmaR if deviations about a curve are random with a free SD, or are bias-corrected.

        Otherwise return None.
        """
        random = np.isin(values.layout.of(self.deviations), values.layout.random).any()
        if self.walks or not (self.ramp or (random and values.layout.is_free(self.noise.sd).any())):
            return None
        return in_year(self._sd(values), jnp.asarray(values.active.sum() - 1, int))[0]

    def errors(self, values: Values, key: Array) -> Array:
        """Draw new recruitment deviations for every year, with the model's sigmaR, autocorrelation and emphasis."""
        rho = values[self.noise.autocorrelation] if self.noise.autocorrelation else 0.0
        standard = autoregression.simulate(jax.random.normal(key, values.active.shape), 1.0, rho)
        return standard * self._sd(values)[:, 0] / jnp.sqrt(self.noise.emphasis)

    def linked(self, values: Values) -> Array:
        """Return how many deviations of an AR(1) follow on from the year before."""
        scored = self._with_earlier(1.0, self.counted(values.active))
        leading = scored if self.leading is None else scored * self._with_earlier(self.leading[0], self.leading)
        return jnp.asarray(leading[:-1] @ scored[1:])

    def _pull_on_recent(self, standardised: Array, scored: Floats) -> Term:
        """Return the added penalty on the last of the `scored` deviations, which are given in units of sigmaR."""
        assert self.recent is not None
        years, emphasis = jnp.asarray(self.recent)
        weight = emphasis * scored * (running_sum(scored[::-1])[::-1] <= years)
        return Term(weight * standardised**2 / 2, (Root(standardised, jnp.sqrt(jnp.maximum(weight, 0.0))),))

    def terms(self, state: State) -> Terms:
        """Return the penalty on the recruitment deviations, and the term that ties the mean of centred ones to zero."""
        values, counted, terms = state.values, self.counted(state.values.active), {}
        if self.penalised:
            scored = self._with_earlier(1.0, counted * (np.arange(len(counted)) >= self.first_is_free))[:, None]
            deviations, sd = self.scored(values, state.stock.each()[self.origin].deviations), self._every_sd(values)
            leading = None if self.leading is None else self._with_earlier(self.leading[0], self.leading)[:, None]
            term = self.noise.penalty(values, deviations[:, None], scored, sd, values.varies(self.noise.sd), leading)
            if self.ramp:  # a deviation tells of the SD only as far as the data inform it
                uninformed = (1 - self._corrected(values)[:, None]) * scored * self.noise.emphasis[None]
                free = self._with_earlier(1.0, values.layout.is_free(self.deviations) * 1.0)[:, None]
                term = term._replace(value=term.value - uninformed * jnp.log(sd), normals=(scored * free).sum())
            terms[self.label] = term
            if self.recent is not None:
                terms[RECENT] = self._pull_on_recent(deviations / sd[:, 0], scored[:, 0])
        if self.centred:
            # The mean of the raw deviations has no effect on the stock, so it is tied to zero here.
            raw, summed = self._raw(values)
            terms[CENTRING] = normal.score(ratio(raw @ summed, summed.sum() ** 0.5), 1.0, 1.0)
        return terms


def _about_r0(draft: Draft, keys: RecruitmentKeys, earlier: int, is_random: bool) -> np.ndarray | None:
    """Return 1 for the year classes, from the earliest, that are estimated about R0; or None if none is."""
    if keys.about_r0 is None:
        return None
    if is_random or draft.numbers_are_states or keys.form == RANDOM_WALK or draft.divisions.populations:
        raise InputError("recruitment.about_r0: it is for one curve, with deviations that are not random. Remove it.")
    keys.refuse(("sum_to_zero",), "with `about_r0`")
    years = np.arange(draft.axes.years[0] - earlier, draft.axes.years[-1] + 1)
    return (years >= keys.about_r0[0]) * (years <= keys.about_r0[1]) * 1.0


def _declare_earlier(draft: Draft, keys: RecruitmentKeys, prefix: str) -> np.ndarray:
    """Declare the deviations of any year classes before the first year, oldest first."""
    axes, given, count = draft.axes, keys.earlier, keys.earlier_years
    if draft.numbers_are_states or keys.form == RANDOM_WALK:
        keys.refuse(("earlier_years", "bias_correction", "spawner_offset"), "for a random walk, or with `survival`")
    if not count:
        keys.refuse(("earlier",), "without `earlier_years`")
        return np.zeros(0, dtype=int)
    if axes.ages is None or count >= axes.n_classes:
        raise InputError(f"recruitment.earlier_years: it is for a model by age, and at most {axes.n_classes - 1}.")
    default = Default(
        0.0, -15.0, 15.0, log=False, deviation=True, random=keys.random, steady="it is before the first year"
    )
    return draft.registry.declare(f"{prefix}.earlier", given, default, list(axes.years[0] + np.arange(-count, 0)))


def _declare_years(draft: Draft, keys: RecruitmentKeys, prefix: str) -> np.ndarray:
    """Declare each year's recruitment deviation; or its recruits, where numbers are states."""
    registry, years = draft.registry, list(draft.axes.years)
    if draft.numbers_are_states:
        keys.refuse(("deviations", "sum_to_zero", "unestimated_years"), "with `survival` errors")
        return registry.declare("recruits", None, state_default(np.array(draft.guesses.recruits)), years)
    steady = "it has a value for each year already; `recruitment.autocorrelation` and `r0` can give it a pattern"
    default = Default(0.0, -15.0, 15.0, log=False, deviation=True, random=keys.random, steady=steady)
    numbers = registry.declare(f"{prefix}.deviation", keys.deviations, default, years)
    if keys.form == RANDOM_WALK:
        keys.refuse(("sum_to_zero", "unestimated_years"), "for a random walk")
        registry.fix(numbers[0])
    if keys.unestimated_years and not draft.open_ended:
        registry.fix(numbers[-keys.unestimated_years :])
    return numbers
