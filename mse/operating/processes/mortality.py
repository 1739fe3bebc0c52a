"""Natural mortality that wanders, and comes in pulses."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from assess.advice.forecast.randomness import normals, uniforms
from assess.backend.arrays import Floats
from assess.backend.pytrees import part
from assess.likelihoods import autoregression
from assess.model.model import Model
from assess.model.rates import Rates
from assess.model.spec.document import Correlation, Fraction, Section, Years
from assess.model.state import Population
from mse.operating.processes.process import Process, Pulses, Replicate, years_within


class MortalityKeys(Section):
    """These keys give the level of future M, its AR(1) variation, and its pulses."""

    sd: NonNegativeFloat = 0.0
    autocorrelation: Correlation = 0.0
    mean_years: Years | None = None
    level: PositiveFloat = 1.0
    pulse_probability: Fraction = 0.0
    pulse_size: PositiveFloat = 1.0
    pulse_below: PositiveFloat | None = None


@part
class VaryingMortality(Process):
    """Log M is AR(1) about its mean in the chosen years."""

    years: Floats
    level: float
    sd: float
    autocorrelation: float
    pulse_probability: float
    pulse_size: float
    pulse_below: float

    @classmethod
    def declare(cls, keys: MortalityKeys, model: Model, past: Population, notes: list[str]) -> Self:
        """Build the process. Add to `notes` if it starts, unasked, from a mean M that is not the present one."""
        m = np.broadcast_to(past.rates.m, past.f.shape).mean(axis=(1, 2))
        present = np.average(m, weights=model.parts.timeline.within(model.parts.reporting.biology_years))
        if not keys.mean_years and abs(m.mean() / present - 1) >= 0.02:
            notes.append(
                f"A scenario's `mortality` starts from the mean M of all years, {m.mean():.3g}, and not from the "
                f"present {present:.3g}. Set `mortality.mean_years` to choose."
            )
        years, below = years_within(model.axes, keys.mean_years, "mortality.mean_years"), keys.pulse_below or np.inf
        return cls(
            years=years,
            level=keys.level,
            sd=keys.sd,
            autocorrelation=keys.autocorrelation,
            pulse_probability=keys.pulse_probability,
            pulse_size=keys.pulse_size,
            pulse_below=below,
        )

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        """Return the future `rates` with M = level * its historical mean * exp(an AR(1) deviation)."""
        history = jnp.broadcast_to(replicate.past.rates.m, replicate.past.f.shape)
        mean = self.level * (history * self.years[:, None, None]).sum(axis=0) / self.years.sum()
        before = jnp.log(history[-1].mean() / mean.mean()) * (self.sd > 0) if replicate.form.has_history else None
        shocks = normals(replicate.key, "mortality", replicate.years)
        deviation = autoregression.simulate(shocks, self.sd, self.autocorrelation, before)
        return rates._replace(m=mean[None] * jnp.exp(deviation)[:, None, None])

    def pulses(self, replicate: Replicate) -> Pulses:
        """Draw the years in which a pulse multiplies M, if the last year's SSB is then below `pulse_below`."""
        struck = uniforms(replicate.key, "pulse", replicate.years) < self.pulse_probability
        return Pulses(jnp.where(struck, self.pulse_size, 1.0), self.pulse_below)

    def typical(self, rates: Rates) -> Rates:
        """Return `rates` with the steady M that gives the same mean survival as the pulses that come at any biomass."""
        chance = self.pulse_probability * jnp.isinf(self.pulse_below)
        return rates._replace(m=rates.m - jnp.log1p(chance * jnp.expm1((1 - self.pulse_size) * rates.m)))
