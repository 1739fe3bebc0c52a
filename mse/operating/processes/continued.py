"""The variation in time that the stock's own model declares, carried on."""

from jax import Array

from assess.advice.forecast.randomness import normals
from assess.backend.pytrees import part
from assess.model.rates import Rates
from assess.model.simulation import continued_rates
from mse.operating.processes.process import Process, Replicate


@part
class ContinuedVariation(Process):
    """Walks and deviations go on from the last year, with their SDs. Blocks and covariates stay as they were."""

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        """Return the future `rates` with the model's own walks and deviations carried on."""

        def shocks(number: int, rows: int) -> Array:
            return normals(replicate.key, f"variation {number}", replicate.years, rows)

        return continued_rates(replicate.parts, replicate.x, rates, shocks, replicate.form.years)
