"""The variation in time that the stock's own model declares, carried on."""

from jax import Array

from assess.surface.advice import normals
from assess.surface.engine import Rates, continued_rates
from assess.surface.tracing import part
from mse.operating.processes.process import Process, Replicate


@part
class ContinuedVariation(Process):
    """Walks and deviations go on from the last year, with their SDs. Blocks and covariates stay as they were."""

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        def shocks(number: int, rows: int) -> Array:
            return normals(replicate.key, f"variation {number}", replicate.years, rows)

        return continued_rates(replicate.parts, replicate.x, rates, shocks, replicate.form.years)
