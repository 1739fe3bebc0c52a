"""A replicate's recruitment: its curve, its luck from year to year, and its long-run mean."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.equilibrium import Supply, lognormal_covariance
from assess.advice.present import scatter
from assess.arrays import ratio
from assess.model.population import Population, parents
from assess.processes.recruitment import CURVES
from mse.operating.keys import autocorrelated, normals, process_key, uniforms
from mse.operating.processes import Settings
from mse.operating.world import WorldForm


class Recruits(NamedTuple):
    """Recruits are the curve times `luck`, plus `bust`."""

    alpha: Array  # [population], with spawners as SSB
    beta: Array  # [population]
    luck: Array  # [year, population]
    bust: Array  # [year, population]
    long_run: Supply
    """What the scenario gives in the end, on its recruitment basis."""
    unscaled: Supply
    """The same at a `level` of 1, and with no busts."""


def with_drawn_row(form: WorldForm, s: Settings, key: Array) -> Settings:
    """The settings, with each population's row of any `set`."""
    if "set" not in s:
        return s
    chosen = jax.random.randint(process_key(key, "recruitment set"), (form.populations,), 0, len(s["set"]["alpha"]))
    return s | {name: column[chosen] for name, column in s["set"].items()}


def with_process_error(form: WorldForm, s: Settings, key: Array, deviations: Array) -> Array:
    """The history's `deviations`, with draws in place of the last ones, which were not estimated."""
    estimated = deviations[: -form.unestimated_years]
    sd, correlation = jnp.ravel(s["sd"])[0], jnp.ravel(s["autocorrelation"])[0]
    before = jnp.clip(estimated[-1], -2 * sd, 2 * sd) if len(estimated) else None
    drawn = autocorrelated(normals(key, "unestimated recruitment", form.unestimated_years), sd, correlation, before)
    return jnp.concatenate([estimated, drawn - s["bias_correction"] * sd**2 / 2])


def _curve(form: WorldForm, s: Settings, past: Population) -> tuple[Array, Array]:
    """Each population's two coefficients in terms of SSB."""
    own = past.alpha * jnp.exp(scatter(past.deviations, s["mean_years"]).centre * s["recentred"]), past.beta
    if form.stock.recruitment == "mean" and form.has_history:
        own = jnp.exp(scatter(jnp.log(past.recruits), s["mean_years"]).centre), parents(form.stock, past).min()
    alpha, beta = (
        jnp.broadcast_to(s.get(name, value), (form.populations,)) for name, value in zip(("alpha", "beta"), own)
    )
    eggs = s["eggs_per_weight"]
    return (alpha * eggs, beta * eggs) if form.stock.recruitment == "ricker" else (alpha, beta / eggs)


def _last_deviation(form: WorldForm, s: Settings, past: Population, alpha: Array, beta: Array) -> Array | None:
    """The deviation that an autocorrelated future follows on from."""
    if not form.has_history or "boom_probability" in s:
        return None
    spawners = parents(form.stock, past)[max(len(past.ssb) - 1 - form.stock.lag, 0)]
    expected = CURVES[form.stock.recruitment].recruits(spawners, alpha, beta) * s["level"]
    return jnp.clip(jnp.log(ratio(past.recruits[-1], expected) + 1e-9), -2 * s["sd"], 2 * s["sd"])


def draw(form: WorldForm, s: Settings, past: Population, key: Array, years: int) -> Recruits:
    """The recruitment of `years` years."""
    n, (alpha, beta) = form.populations, _curve(form, s, past)
    sd, before = jnp.broadcast_to(s["sd"], (n,)), _last_deviation(form, s, past, alpha, beta)
    deviation = autocorrelated(normals(key, "recruitment", years, n), s["sd"], s["autocorrelation"], before)
    level = s["level"] + (s["final_level"] - s["level"]) * np.minimum(np.arange(years) / (form.years - 1), 1.0)
    luck = level[:, None] * jnp.exp(deviation - s["bias_correction"] * sd[None] ** 2 / 2)
    gain = jnp.exp((s["mean_basis"] - s["bias_correction"]) * sd**2 / 2)
    covariance = jax.vmap(lognormal_covariance)(sd * s["mean_basis"], jnp.broadcast_to(s["autocorrelation"], (n,)))
    unscaled = Supply(alpha * gain, beta, covariance=covariance)
    long_run = unscaled._replace(alpha=unscaled.alpha * s["final_level"])
    if "boom_probability" not in s:
        return Recruits(alpha, beta, luck, jnp.zeros((1, n)), long_run, unscaled)
    low, high = s["boom_probability"]
    chance = jax.random.uniform(process_key(key, "boom chance"), minval=low, maxval=high)
    boom = uniforms(key, "boom", years, n) < chance
    if "bust_median" in s:
        centre, spread = jnp.log(s["bust_median"]), s["bust_sd"]
    else:
        centre, spread, _ = scatter(jnp.log(past.recruits), s["bust_years"])
    bust = jnp.exp(centre + spread * normals(key, "bust", years, n)) * ~boom
    steady = jnp.full(n, (1 - chance) * jnp.exp(centre + s["mean_basis"] * spread**2 / 2))
    # Booms that come with chance p multiply a year's mean square, relative to its squared mean, by 1 / p.
    covariance = covariance.at[:, 0].add(s["mean_basis"] * (covariance[:, 0] + 1) * ratio(1 - chance, chance))
    return Recruits(alpha, beta, luck * boom, bust, Supply(long_run.alpha * chance, beta, steady, covariance), unscaled)
