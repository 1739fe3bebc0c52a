"""A replicate's recruitment: its curve, its variation from year to year, and its long-run mean."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice import equilibrium
from assess.advice.equilibrium import Supply
from assess.advice.forecast import futures
from assess.advice.forecast.randomness import normals, process_key, uniforms
from assess.advice.reference_points.present import scatter
from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.model.state import Population
from assess.processes.recruitment import Curve, Mean
from mse.operating.world import WorldForm


class Recruits(NamedTuple):
    """Recruits are the curve times `recruitment_multiplier`, plus `bust`."""

    curve: Curve  # by population, with spawners as SSB
    recruitment_multiplier: Array  # [year, population]
    bust: Array  # [year, population]
    long_run: Supply
    """What the scenario gives in the end, on its recruitment basis."""
    unscaled: Supply
    """The same at a `level` of 1, and with no busts."""


class Row(NamedTuple):
    """A curve's coefficients and errors. None leaves one to the stock, or to another row."""

    alpha: Floats | None = None
    beta: Floats | None = None
    sd: Floats | float | None = None
    autocorrelation: Floats | float | None = None


class Booms(NamedTuple):
    """Busts have a given median and SD, or else those of the historical `bust_years`."""

    boom_probability: Floats
    bust_median: float | None
    bust_sd: float
    bust_years: Floats | None


@part
class FutureRecruitment:
    curve: Static[type[Curve]]
    given: Row
    rows: Row | None
    """Columns from which each population of each replicate draws a row."""
    booms: Booms | None
    eggs_per_weight: float
    bias_correction: float
    mean_basis: float
    level: float
    final_level: float
    mean_years: Floats
    recentred: float

    @property
    def _errors(self) -> tuple[Array, Array]:
        return jnp.asarray(self.given.sd), jnp.asarray(self.given.autocorrelation)

    def with_drawn_row(self, form: WorldForm, key: Array) -> Self:
        if self.rows is None:
            return self
        count = len(jax.tree.leaves(self.rows)[0])
        chosen = jax.random.randint(process_key(key, "recruitment set"), (form.populations,), 0, count)
        drawn = jax.tree.map(lambda column: column[chosen], self.rows)
        return replace(
            self, given=Row(*jax.tree.map(_either, list(drawn), list(self.given), is_leaf=lambda a: a is None))
        )

    def with_process_error(self, form: WorldForm, key: Array, deviations: Array) -> Array:
        """The history's `deviations`, with draws in place of the last ones, which were not estimated."""
        sd, correlation = (a.ravel()[0] for a in self._errors)
        shift = self.bias_correction * sd**2 / 2
        return futures.with_unestimated(deviations, form.unestimated_years, key, sd, correlation, shift)

    def _curves(self, form: WorldForm, past: Population) -> Curve:
        """Each population's curve, in terms of SSB."""
        as_mean = self.curve is Mean and form.has_history
        own = futures.future_curve(form.stock, past, self.mean_years, self.recentred, as_mean)
        alpha, beta = _either(self.given.alpha, own.alpha), _either(self.given.beta, own.beta)
        curve = replace(own, alpha=alpha, beta=beta) if type(own) is self.curve else self.curve(alpha, beta)
        return jax.tree.map(lambda a: jnp.broadcast_to(a, (form.populations,)), curve).of_biomass(self.eggs_per_weight)

    def draw(self, form: WorldForm, past: Population, key: Array, years: int) -> Recruits:
        """The recruitment of `years` years."""
        n, curve = form.populations, self._curves(form, past)
        sd, correlation = (jnp.broadcast_to(a, (n,)) for a in self._errors)
        follows_on = form.has_history and self.booms is None
        before = futures.last_deviation(form.stock, past, curve, self._errors[0], self.level) if follows_on else None
        deviation = futures.recruit_errors(key, years, sd, correlation, before)
        level = self.level + (self.final_level - self.level) * np.minimum(np.arange(years) / (form.years - 1), 1.0)
        recruitment_multiplier = jnp.exp(deviation - self.bias_correction * sd[None] ** 2 / 2) * level[:, None]
        covariance = jax.vmap(equilibrium.lognormal_covariance)(sd * self.mean_basis, correlation)
        unscaled = Supply(curve.times(jnp.exp((self.mean_basis - self.bias_correction) * sd**2 / 2)), None, covariance)
        long_run = unscaled._replace(curve=unscaled.curve.times(self.final_level))
        steady = Recruits(curve, recruitment_multiplier, jnp.zeros((1, n)), long_run, unscaled)
        return steady if self.booms is None else self._with_busts(self.booms, steady, covariance, past, key)

    def _with_busts(self, booms: Booms, young: Recruits, covariance: Array, past: Population, key: Array) -> Recruits:
        (years, n), (low, high) = young.recruitment_multiplier.shape, booms.boom_probability
        chance = jax.random.uniform(process_key(key, "boom chance"), minval=low, maxval=high)
        boom = uniforms(key, "boom", years, n) < chance
        if booms.bust_years is None:
            centre, spread = jnp.log(jnp.asarray(booms.bust_median)), jnp.asarray(booms.bust_sd)
        else:
            centre, spread, _ = scatter(jnp.log(past.recruits), booms.bust_years)
        bust = jnp.exp(centre + spread * normals(key, "bust", years, n)) * ~boom
        steady = jnp.full(n, (1 - chance) * jnp.exp(centre + self.mean_basis * spread**2 / 2))
        # Booms that come with chance p multiply a year's mean square, relative to its squared mean, by 1 / p.
        covariance = covariance.at[:, 0].add(self.mean_basis * (covariance[:, 0] + 1) * ratio(1 - chance, chance))
        long_run = Supply(young.long_run.curve.times(chance), steady, covariance)
        return young._replace(recruitment_multiplier=young.recruitment_multiplier * boom, bust=bust, long_run=long_run)


def _either(first: Floats | None, otherwise: Array) -> Array:
    return otherwise if first is None else jnp.asarray(first)
