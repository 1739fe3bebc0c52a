"""Future recruitment, for a forecast and for a closed loop alike: its curve, its errors and its long-run mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.advice.forecast import curve_fit
from assess.advice.forecast.randomness import normals, process_key, uniforms
from assess.advice.reference_points.equilibrium import LongRunRecruitment, lognormal_covariance
from assess.advice.reference_points.present import Scatter, scatter
from assess.backend.arrays import Floats, in_year, ratio
from assess.backend.programs import compiled
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.likelihoods import autoregression
from assess.model.parts import Parts
from assess.model.population import parents
from assess.model.state import Population
from assess.processes.recruitment import Curve, Mean
from assess.processes.recruitment.mixed import Mixed


@dataclass(frozen=True)
class Horizon:
    """What is static about a future whose recruits are to be drawn."""

    stock: Structure
    """The stock in the future. A scenario may have changed its lag and its directed fleets."""
    years: int
    populations: int
    unestimated_years: int
    """How many of the history's last recruitments were put on the curve, and so need process error."""
    has_history: bool
    """Whether the stock starts from the end of its history, and not from an equilibrium."""


class DrawnRecruitment(NamedTuple):
    """One replicate's recruitment: R = curve(parents) * multiplier + added."""

    curve: Curve  # by population, with spawners as SSB
    multiplier: Array  # [year, population]; 0 in a bust
    added: Array  # [year, population], recruits that need no spawners, such as those of a bust
    offset: Floats | None = None
    """What is added to the spawners."""

    def in_year(self, t: ArrayLike) -> "DrawnRecruitment":
        """Return the recruitment of year `t` alone."""
        return self._replace(multiplier=in_year(self.multiplier, t), added=in_year(self.added, t))

    def from_parents(self, parents: Array) -> Array:
        """Return each population's recruits in one year, from the SSB of their parents."""
        spawners = parents if self.offset is None else parents + self.offset
        return self.curve.with_error(spawners, self.multiplier) + self.added


class RecruitmentDraw(NamedTuple):
    """One replicate's recruitment year by year, and what it averages in the long run."""

    yearly: DrawnRecruitment
    long_run: LongRunRecruitment
    """What the scenario gives in the end, on its recruitment basis."""
    unscaled: LongRunRecruitment
    """The same at a `level` of 1, and with no busts."""


class CurveAndErrors(NamedTuple):
    """A curve's coefficients, and the sigmaR and autocorrelation about it. None leaves one to be found elsewhere."""

    alpha: Floats | None = None
    beta: Floats | None = None
    sd: Floats | float | None = None
    autocorrelation: Floats | float | None = None
    form: Floats | None = None
    """Each one's position among the forms of a `Mixed` curve."""


class Booms(NamedTuple):
    """Recruitment that booms or busts. Busts have a given median and SD, or else those of the past `bust_years`."""

    boom_probability: Floats
    bust_median: float | None
    bust_sd: float
    bust_years: Floats | None


@part
class FutureRecruitment:
    """How recruits are to come. The defaults carry on from the stock's own curve."""

    curve: Static[type[Curve]]
    given: CurveAndErrors
    mean_years: Floats
    """1 for each past year whose recruitment stands for the future."""
    rows: CurveAndErrors | None = None
    """Columns from which each population of each replicate draws a row."""
    booms: Booms | None = None
    eggs_per_weight: float = 1.0
    bias_correction: float = 0.0
    mean_basis: float = 1.0
    """1 if the long run is the mean recruitment, and 0 if it is the median."""
    level: float = 1.0
    final_level: float = 1.0
    recentred: float = 0.0
    """1 if the curve is moved to pass through the geometric mean of the `mean_years`."""
    resampled: Static[bool] = False
    """Whether each year's recruits are those of one of the `mean_years`, whatever the SSB."""
    refitted: Static[bool] = False
    """Whether each replicate fits the curve to its own SSB and recruits of the `mean_years`."""
    resampled_errors: Static[bool] = False
    """Whether the errors are drawn from its residuals of those years, and not from a normal."""

    @property
    def _errors(self) -> tuple[Array, Array]:
        """Return sigmaR and the autocorrelation of the deviations. NaN leaves one to each replicate's residuals."""
        return jnp.asarray(self.given.sd), jnp.asarray(self.given.autocorrelation)

    def with_drawn_row(self, horizon: Horizon, key: Array) -> Self:
        """Give each population the curve and errors of one of the `rows`, at random."""
        if self.rows is None:
            return self
        count = len(jax.tree.leaves(self.rows)[0])
        chosen = jax.random.randint(process_key(key, "recruitment set"), (horizon.populations,), 0, count)
        drawn = jax.tree.map(lambda column: column[chosen], self.rows)
        changes = {name: value for name, value in drawn._asdict().items() if value is not None}
        return replace(self, given=self.given._replace(**changes))

    def _of_each(self, count: int, key: Array) -> list[tuple[Self, Array]]:
        """Return the settings and the random key of each of the `count` populations of a stock's own model.

        Their errors are independent, but a year that is resampled is the same year for all.
        """
        each = [jax.tree.map(lambda a, i=i: jnp.broadcast_to(a, (count,))[i], self.given) for i in range(count)]
        keys = [key if self.resampled or self.resampled_errors else jax.random.fold_in(key, i) for i in range(count)]
        return [(replace(self, given=given), own_key) for given, own_key in zip(each, keys)]

    def with_process_error(self, horizon: Horizon, key: Array, deviations: Sequence[Array]) -> list[Array]:
        """Return each population's past `deviations` with draws in place of the last, which were not estimated."""
        independent = replace(self, resampled=False, resampled_errors=False)
        each = independent._of_each(len(deviations), key) if deviations[1:] else [(self, key)]
        return [own._with_last_drawn(horizon, own_key, past) for (own, own_key), past in zip(each, deviations)]

    def _with_last_drawn(self, horizon: Horizon, key: Array, deviations: Array) -> Array:
        """Do `with_process_error` for one population."""
        seen = scatter(deviations, self.mean_years)
        sd, correlation = (
            jnp.where(jnp.isnan(given.ravel()[0]), usual, given.ravel()[0])
            for given, usual in zip(self._errors, seen[1:])
        )
        estimated = deviations[: -horizon.unestimated_years]
        before = jnp.clip(estimated[-1], -2 * sd, 2 * sd) if len(estimated) else None
        shocks = normals(key, "unestimated recruitment", horizon.unestimated_years)
        # A crab model's penalty need not centre its deviations on zero.
        centre = seen.centre if horizon.stock.recruits_late else -self.bias_correction * sd**2 / 2
        drawn = autoregression.simulate(shocks, sd, correlation, before) + centre
        return jnp.concatenate([estimated, drawn])

    def _curves(self, horizon: Horizon, past: Population) -> Curve:
        """Return each population's curve, in terms of SSB."""
        if self.refitted:
            curve = curve_fit.fitted_curve(
                self.curve, _spawners_of(horizon.stock, past), past.recruits, self.mean_years
            )
            return jax.tree.map(lambda value: value[None], curve)
        as_mean = self.curve is Mean and horizon.has_history
        fitted = _fitted_curve(horizon.stock, past, self.mean_years, self.recentred, as_mean)
        alpha = fitted.alpha if self.given.alpha is None else jnp.asarray(self.given.alpha)
        beta = fitted.beta if self.given.beta is None else jnp.asarray(self.given.beta)
        if self.given.form is not None:
            curve = Mixed(alpha, beta, jnp.asarray(self.given.form))
        else:
            curve = replace(fitted, alpha=alpha, beta=beta) if type(fitted) is self.curve else self.curve(alpha, beta)
        by_population = jax.tree.map(lambda values: jnp.broadcast_to(values, (horizon.populations,)), curve)
        return by_population.of_biomass(self.eggs_per_weight)

    def draw(self, horizon: Horizon, past: Population, key: Array, years: int) -> RecruitmentDraw:
        """Draw the recruitment of so many years. Its deviations are AR(1), and follow on from the history's last."""
        if past.populations:
            each = zip(self._of_each(len(past.populations), key), past.each())
            return _side_by_side([own.draw(horizon, stock, own_key, years) for (own, own_key), stock in each])
        if self.resampled:
            return self._resampled(horizon, past, key, years)
        count, curve = horizon.populations, self._curves(horizon, past)
        deviations, sd, correlation = self._deviations(horizon, past, curve, key, years)
        progress = np.minimum(np.arange(years) / max(horizon.years - 1, 1), 1.0)
        level = self.level + (self.final_level - self.level) * progress
        multiplier = jnp.exp(deviations - self.bias_correction * sd[None] ** 2 / 2) * level[:, None]
        covariance = jax.vmap(lognormal_covariance)(sd * self.mean_basis, correlation)
        mean_curve = curve.times(jnp.exp((self.mean_basis - self.bias_correction) * sd**2 / 2))
        drawn = RecruitmentDraw(
            yearly=DrawnRecruitment(curve, multiplier, added=jnp.zeros((1, count))),
            long_run=LongRunRecruitment(mean_curve.times(self.final_level), covariance=covariance),
            unscaled=LongRunRecruitment(mean_curve, covariance=covariance),
        )
        return drawn if self.booms is None else self._with_busts(self.booms, drawn, covariance, past, key)

    def _deviations(
        self, horizon: Horizon, past: Population, curve: Curve, key: Array, years: int
    ) -> tuple[Array, Array, Array]:
        """Draw the deviations [year, population] about a `curve`, and return them with their SD and autocorrelation."""
        (sd, correlation), count = self._errors, horizon.populations
        if self.refitted or self.resampled_errors:
            one = jax.tree.map(lambda values: values[0], curve)
            residuals = curve_fit.residuals_about(one, _spawners_of(horizon.stock, past), past.recruits)
            seen = scatter(residuals, self.mean_years)
            sd, correlation = (
                jnp.where(jnp.isnan(sd), seen.sd, sd),
                jnp.where(jnp.isnan(correlation), seen.autocorrelation, correlation),
            )
        if self.resampled_errors:
            errors = curve_fit.resampled_errors(residuals - seen.centre, self.mean_years, key, years)
            width = curve_fit.kernel_width(residuals, self.mean_years)
            return (
                errors[:, None],
                jnp.hypot(seen.sd * jnp.sqrt(1 - 1 / self.mean_years.sum()), width)[None],
                jnp.zeros(1),
            )
        follows_on = horizon.has_history and self.booms is None
        before = _last_deviation(horizon.stock, past, curve, sd, self.level) if follows_on else None
        sd, correlation = (jnp.broadcast_to(values, (count,)) for values in (sd, correlation))
        return (
            autoregression.simulate(normals(key, "recruitment", years, count), sd, correlation, before),
            sd,
            correlation,
        )

    def _resampled(self, horizon: Horizon, past: Population, key: Array, years: int) -> RecruitmentDraw:
        """Draw each year's recruits from those of the `mean_years`, with replacement."""
        used, ones = self.mean_years, jnp.ones(horizon.populations)
        picks = uniforms(key, "resampled recruitment", years)[:, None] * used.sum() >= jnp.cumsum(used)[None]
        recruits, flat = past.recruits[picks.sum(axis=1)], Mean(ones, 0 * ones)
        long_run = LongRunRecruitment(flat.times(past.recruits @ used / used.sum()))
        yearly = DrawnRecruitment(flat, recruits[:, None] * ones[None], added=0 * ones[None])
        return RecruitmentDraw(yearly, long_run, unscaled=long_run)

    def _with_busts(
        self, booms: Booms, drawn: RecruitmentDraw, covariance: Array, past: Population, key: Array
    ) -> RecruitmentDraw:
        """Keep the `drawn` recruitment in the years that boom, and give the others a lognormal bust."""
        (years, count), (low, high) = drawn.yearly.multiplier.shape, booms.boom_probability
        chance = jax.random.uniform(process_key(key, "boom chance"), minval=low, maxval=high)
        boom = uniforms(key, "boom", years, count) < chance
        if booms.bust_years is None:
            centre, spread = jnp.log(jnp.asarray(booms.bust_median)), jnp.asarray(booms.bust_sd)
        else:
            centre, spread, _ = scatter(jnp.log(past.recruits), booms.bust_years)
        bust = jnp.exp(centre + spread * normals(key, "bust", years, count)) * ~boom
        steady = jnp.full(count, (1 - chance) * jnp.exp(centre + self.mean_basis * spread**2 / 2))
        # Booms that come with chance p multiply a year's mean square, relative to its squared mean, by 1 / p.
        covariance = covariance.at[:, 0].add(self.mean_basis * (covariance[:, 0] + 1) * ratio(1 - chance, chance))
        return drawn._replace(
            yearly=drawn.yearly._replace(multiplier=drawn.yearly.multiplier * boom, added=bust),
            long_run=LongRunRecruitment(drawn.long_run.curve.times(chance), steady, covariance),
        )


def _side_by_side(draws: Sequence[RecruitmentDraw]) -> RecruitmentDraw:
    """Join the draws of a model's own populations. They share one management area, the long run's first axis."""
    yearly = jax.tree.map(lambda *each: jnp.concatenate(each, axis=-1), *(drawn.yearly for drawn in draws))
    long_run, unscaled = jax.tree.map(lambda *each: jnp.stack(each, axis=1), *(drawn[1:] for drawn in draws))
    return RecruitmentDraw(yearly, long_run, unscaled)


def unestimated_years(parts: Parts) -> int:
    """Count the last recruitments that were put on the curve, and so need process error."""
    estimated = np.flatnonzero(parts.year_classes.estimated(parts.timeline.active))
    return int(parts.structure.n_years - 1 - estimated.max(initial=-1))


def years_of_unseen_recruits(parts: Parts) -> int:
    """Count the last years whose recruits are not estimated, and arrive only after the year has opened."""
    return unestimated_years(parts) if parts.structure.recruits_late else 0


@compiled(1, brief=True)
def past_errors(about_mean: bool, past: Population, used: Floats) -> Scatter:
    """Return the sigmaR and autocorrelation of the `used` years: `about_mean`, or else about the stock's own curve."""
    return _past_errors(about_mean, past, used)


def _past_errors(about_mean: bool, past: Population, used: Floats) -> Scatter:
    """Return the `past_errors`, which go by population if there are several."""
    if past.populations:
        return jax.tree.map(
            lambda *each: jnp.stack(each), *(_past_errors(about_mean, own, used) for own in past.each())
        )
    seen = scatter(jnp.log(past.recruits_at_present) if about_mean else past.deviations, used)
    if past.deviation_sd is None or about_mean != isinstance(past.curve, Mean):
        return seen
    return seen._replace(sd=jnp.where(jnp.all(used > 0) | (past.bias is not None), past.deviation_sd, seen.sd))


def is_bias_corrected(parts: Parts, recentred: bool) -> bool:
    """Tell whether the future varies about the stock's curve as its mean, and not as its median."""
    return parts.year_classes.ramp is not None and not recentred and parts.stock_recruit.form is not Mean


def _fitted_curve(structure: Structure, past: Population, used: Floats, recentred: ArrayLike, as_mean: bool) -> Curve:
    """Return the stock's curve, `recentred` on the `used` years or not. A mean falls in a line below the lowest SSB."""
    if not as_mean:
        return past.curve.times(jnp.exp(scatter(past.deviations, used).centre * recentred))
    recruits = jnp.where(jnp.greater(recentred, 0), past.recruits, past.recruits_at_present)
    return Mean(jnp.exp(scatter(jnp.log(recruits), used).centre), parents(structure, past).min())


def _spawners_of(structure: Structure, past: Population) -> Array:
    """Return the SSB of each recruitment's parents. The first year stands for earlier ones."""
    return parents(structure, past)[np.maximum(np.arange(len(past.ssb)) - structure.lag, 0)]


def _last_deviation(structure: Structure, past: Population, curve: Curve, sd: Array, level: ArrayLike) -> Array:
    """Return the history's last deviation from `level` times the curve, kept within two SDs."""
    spawners = _spawners_of(structure, past)[-1]
    return jnp.clip(jnp.log(ratio(past.recruits[-1], curve.recruits(spawners) * level) + 1e-9), -2 * sd, 2 * sd)
