"""Stock-recruit curves that are fitted after the assessment, and averaged by bootstrap (Buckland et al. 1997)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.forecast.curve_fit import fitted_curve, residuals_about
from assess.backend.arrays import Floats, ratio
from assess.backend.programs import compiled
from assess.processes.recruitment import Curve, HockeyStick
from assess.processes.recruitment.mixed import FORMS, Mixed


class Pairs(NamedTuple):
    """Recruits by their year, each with the SSB of its parents."""

    years: np.ndarray
    spawners: np.ndarray
    recruits: np.ndarray


class FittedCurves(NamedTuple):
    """Median curves, each with the SD and the lag-one autocorrelation of log recruits about it."""

    curve: Mixed
    sd: Array
    autocorrelation: Array


def _fit(form: type[Curve], pairs: Pairs, counts: Array, breakpoint: Floats) -> FittedCurves:
    """Fit one form by maximum likelihood to a sample that holds each pair so many times.

    The autocorrelation is that of the original pairs' residuals, in years that follow each other.
    """
    spawners, recruits = jnp.asarray(pairs.spawners), jnp.asarray(pairs.recruits)
    curve = fitted_curve(form, spawners, recruits, counts)
    if form is HockeyStick:
        beta = jnp.where(jnp.isnan(breakpoint), curve.beta, breakpoint)
        curve = form(
            jnp.exp(residuals_about(form(jnp.ones(()), beta), spawners, recruits) @ counts / counts.sum()), beta
        )
    errors, follows = residuals_about(curve, spawners, recruits), (jnp.diff(pairs.years) == 1) * 1.0
    before, after = ((side - ratio(side @ follows, follows.sum())) * follows for side in (errors[:-1], errors[1:]))
    correlation = ratio(before @ after, jnp.sqrt((before @ before) * (after @ after)))
    mixed = Mixed(curve.alpha, curve.beta, jnp.asarray(FORMS.index(form)))
    return FittedCurves(mixed, jnp.sqrt(errors**2 @ counts / counts.sum()), jnp.clip(correlation, -0.99, 0.99))


@compiled(1)
def fit_each_form(forms: tuple[type[Curve], ...], pairs: Pairs, counts: Floats, breakpoint: Floats) -> FittedCurves:
    """Fit each form to each sample of `counts` [sample, pair], as [sample, form]. A NaN `breakpoint` is estimated."""

    def of_sample(sample: Array) -> FittedCurves:
        return jax.tree.map(lambda *each: jnp.stack(each), *(_fit(form, pairs, sample, breakpoint) for form in forms))

    return jax.lax.map(of_sample, jnp.asarray(counts))


def averaged(
    forms: tuple[type[Curve], ...], pairs: Pairs, breakpoint: float | None, replicates: int, seed: int
) -> tuple[FittedCurves, FittedCurves]:
    """Return each form's fit to the pairs; and for each replicate, the form that best fits a resample of them."""
    count = len(pairs.years)
    samples = np.random.default_rng([seed, 3]).multinomial(count, np.full(count, 1 / count), replicates)
    fits = fit_each_form(forms, pairs, np.vstack([np.ones(count), samples]), np.asarray(breakpoint or np.nan))
    best = np.argmin(fits.sd[1:], axis=1)
    return jax.tree.map(lambda a: a[0], fits), jax.tree.map(lambda a: a[1 + np.arange(replicates), best], fits)
