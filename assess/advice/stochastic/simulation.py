"""The long run of a stock under each of many target Fs, with the same random numbers for all of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from assess.advice.forecast.randomness import normals, replicate_key, uniforms
from assess.advice.stochastic.curves import FittedCurves
from assess.backend.arrays import Floats, in_year
from assess.backend.programs import compiled
from assess.dynamics.advance import advance
from assess.dynamics.catch_equation import Mortality
from assess.dynamics.fishing import TryYear, at_last_f
from assess.dynamics.flows import StockState
from assess.dynamics.structure import Structure
from assess.likelihoods import autoregression
from assess.model.fishery.pattern import FishingPattern
from assess.model.fishery.yields import reported_f
from assess.model.rates import Rates

YEARS, KEPT = 200, 50
"""The years that are run, and the last of them that are kept."""
_FURTHEST = 3.0
"""Recruitment's errors are clipped at so many SDs."""
FISHERY = ("f", "selectivity", "retention", "discard_mortality")
"""The rates that are drawn together from one year of the fishery. All others come from one year of biology."""


class PastYears(NamedTuple):
    """The years of biology and of the fishery that the future draws from, and the stock that it starts with."""

    biology: dict[str, object]
    fishery: dict[str, object]
    """Between them, these hold the fields of `Rates` by name."""
    reported: Floats
    start: StockState


class Errors(NamedTuple):
    """Realised F is the intended times exp(e), where e is AR(1). Below a trigger, F is cut by an SSB with an error."""

    f_innovation_sd: Floats | float = 0.0
    f_autocorrelation: Floats | float = 0.0
    trigger: Floats | float = 0.0
    ssb_sd: Floats | float = 0.0


class LongRun(NamedTuple):
    """What the last years gave. Each is [replicate, year, target F]."""

    ssb: Floats
    landings: Floats
    total_catch: Floats
    f: Floats


class _AdviceRule(NamedTuple):
    """The `Fishing` at F = target min(1, seen SSB / trigger) error. SSB is that which last year's F would leave."""

    pattern: FishingPattern
    target: Array
    error: Array
    trigger: Array
    """The true SSB at which this year's estimate of it meets the trigger."""

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality at last year's F multiplier."""
        return at_last_f(self.pattern, last_f)

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array]:
        """Return the mortality that acts, and its F multiplier."""
        ssb = try_year(self.anticipated(last_f)).ssb[0]
        intended = self.target * jnp.where(ssb < self.trigger, ssb / self.trigger, 1.0)
        multiplier = self.pattern.multiplier_for(intended) * self.error
        if self.pattern.structure.mid_year:
            multiplier = jnp.minimum(multiplier, self.pattern.highest_multiplier(1.0))
        return self.pattern.mortality(multiplier), multiplier


class _RandomYear(NamedTuple):
    """One replicate's random numbers for one year."""

    biology: Array
    fishery: Array
    recruitment: Array
    f: Array
    ssb: Array


def _random_years(past: PastYears, fitted: FittedCurves, errors: Errors, key: Array) -> _RandomYear:
    """Draw the years of biology and of the fishery, and the multipliers of recruitment, F and the estimated SSB."""

    def positions(rates: dict[str, object], process: str) -> Array:
        return (uniforms(key, process, YEARS) * max(map(len, jax.tree.leaves(rates)))).astype(int)

    deviations = autoregression.simulate(normals(key, "recruitment", YEARS), fitted.sd, fitted.autocorrelation)
    f_sd = errors.f_innovation_sd / jnp.sqrt(1 - errors.f_autocorrelation**2)
    return _RandomYear(
        biology=positions(past.biology, "biology"),
        fishery=positions(past.fishery, "selectivity"),
        recruitment=jnp.exp(jnp.clip(deviations, -_FURTHEST * fitted.sd, _FURTHEST * fitted.sd)),
        f=jnp.exp(autoregression.simulate(normals(key, "implementation", YEARS), f_sd, errors.f_autocorrelation)),
        ssb=jnp.exp(errors.ssb_sd * normals(key, "estimate", YEARS)),
    )


def _replicate(
    structure: Structure, past: PastYears, targets: Array, errors: Errors, fitted: FittedCurves, key: Array
) -> LongRun:
    """Run one replicate under all the `targets` side by side."""

    def one_year(states: StockState, drawn: _RandomYear) -> tuple[StockState, LongRun]:
        fields = in_year(past.biology, drawn.biology) | in_year(past.fishery, drawn.fishery)
        rates = Rates._make(fields[name] for name in Rates._fields)
        pattern = FishingPattern.of(structure, rates, past.reported)
        in_total = pattern.in_total_catch()

        def recruits(parents: Array) -> Array:
            return fitted.curve.recruits(parents) * drawn.recruitment

        def under(target: Array, state: StockState) -> tuple[StockState, LongRun]:
            fishing = _AdviceRule(pattern, target, drawn.f, jnp.divide(errors.trigger, drawn.ssb))
            state, flows = advance(structure, state, pattern.transitions, fishing, recruits)
            landings, total = (counted.catch_per_f(flows) * state.f_multiplier for counted in (pattern, in_total))
            f = reported_f(structure, rates, flows.f, flows.numbers, past.reported)
            return state, LongRun(flows.ssb[0], landings, total, f)

        return jax.vmap(under)(targets, states)

    drawn = _random_years(past, fitted, errors, key)
    states = jax.tree.map(lambda a: jnp.repeat(jnp.asarray(a)[None], len(targets), axis=0), past.start)
    states = lax.scan(lambda *year: (one_year(*year)[0], None), states, jax.tree.map(lambda a: a[:-KEPT], drawn))[0]
    return lax.scan(one_year, states, jax.tree.map(lambda a: a[-KEPT:], drawn))[1]


@compiled(1)
def long_run(
    structure: Structure,
    past: PastYears,
    targets: Array,
    errors: Errors,
    curves: FittedCurves,
    seed: Array,
    numbers: Array,
) -> LongRun:
    """Run the replicates with these `numbers`, each with its own one of the `curves`."""

    def one(replicate: tuple[FittedCurves, Array]) -> LongRun:
        return _replicate(structure, past, targets, errors, replicate[0], replicate_key(seed, replicate[1]))

    return lax.map(one, (curves, numbers))
