"""A surplus-production model, refitted to the catches and indices whenever advice is due."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.rules.history import CATCH, DataHistory
from assess.advice.rules.view import RulePoints
from assess.advice.surplus_production import PerceivedBiomass, Production
from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.errors import InputError, require_choice
from assess.inference.optimise.descent import Box
from assess.inference.optimise.optimiser import Problem, Status, minimise
from assess.likelihoods.normal import sd_from_cv
from mse.management.estimators.estimator import EstimatorKeys, FromRecords, StockEstimate

FEWEST_YEARS = 5
_LOWER, _UPPER = np.log([0.01, 0.05]), np.log([2.0, 100.0])
"""The bounds on log r, and on the log of MSY over the mean catch."""
_STARTS = np.stack(np.meshgrid(np.log(np.geomspace(0.03, 1.5, 9)), np.log(np.geomspace(0.3, 8.0, 24))), -1).reshape(
    -1, 2
)
_SHORTFALL_SD = 0.01
_LEAST_SD = 0.01


@part
class SurplusProduction(FromRecords):
    """Each index is q times the biomass at the start of its year, with lognormal error.

    Only r and MSY are searched for, since each index's q and SD have closed forms. Every fit starts from the best
    point of one grid, so its answer depends on the data alone.
    """

    indices: Static[tuple[str, ...]]
    shape: float
    depletion: float
    """The biomass of the first year with a catch, over K."""
    r_prior: Floats
    """The mean of log r, and the reciprocal of its SD, which is 0 if there is no prior."""
    bias: float
    differentiable: Static[bool] = False

    is_iterative = True

    @classmethod
    def for_data(cls, keys: EstimatorKeys, real: DataHistory) -> Self:
        """Check the keys against the series that there are."""
        names = (keys.series,) if isinstance(keys.series, str) else tuple(keys.series or ())
        if not names:
            raise InputError(
                "estimator.series: name the index, or the indices, that the production model is fitted to."
            )
        for name in names:
            require_choice(name, [known for known in real if known != CATCH], "estimator.series")
        prior = np.zeros(2) if keys.r is None else np.array([np.log(keys.r.median), 1 / sd_from_cv(keys.r.cv)])
        return cls(indices=names, shape=keys.shape, depletion=keys.depletion, r_prior=prior, bias=keys.bias)

    @property
    def series_read(self) -> tuple[str, ...]:
        """Return the names of the indices and of the catch."""
        return *self.indices, CATCH

    def _production(self, x: Array, data: DataHistory) -> Production:
        """Return the model at log r and log MSY, with MSY in units of the mean catch."""
        r, msy = jnp.exp(x[0]), jnp.exp(x[1]) * lax.stop_gradient(jnp.nanmean(data[CATCH]))
        unit = Production(r, jnp.ones(()), self.shape)
        return unit._replace(capacity=msy / (unit.f_msy * unit.biomass_msy))

    def _history(self, x: Array, data: DataHistory) -> tuple[Array, Array, Array]:
        """Return the biomass after the last year, that at the start of each, and each year's shortfall.

        The stock waits at its first depletion until a catch is recorded. A missing later catch repeats the last.
        """
        production = self._production(x, data)

        def one_year(state: tuple[Array, Array], reported: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            biomass, catch = state[0], jnp.where(jnp.isnan(reported), state[1], reported)
            following, shortfall = production.next_biomass(biomass, jnp.nan_to_num(catch))
            return (jnp.where(jnp.isnan(catch), biomass, following), catch), (biomass, shortfall)

        (last, _), yearly = lax.scan(one_year, (self.depletion * production.capacity, jnp.array(np.nan)), data[CATCH])
        return last, *yearly

    def _residuals(self, x: Array, data: DataHistory) -> tuple[Array, Array, Array]:
        """Return the indices' log residuals [index, year] at their best q, their counts, and other scaled errors."""
        (_, biomass, shortfall), observed = self._history(x, data), jnp.stack([data[name] for name in self.indices])
        used = (observed > 0) & (jnp.cumsum(~jnp.isnan(data[CATCH])) > 0)[None]
        errors, count = jnp.log(jnp.where(used, observed, 1.0) / biomass[None]) * used, used.sum(axis=1, dtype=float)
        others = jnp.append(shortfall / _SHORTFALL_SD, (x[0] - self.r_prior[0]) * self.r_prior[1])
        return (errors - ratio(errors.sum(axis=1), count)[:, None]) * used, count, others

    def objective(self, x: Array, data: DataHistory) -> Array:
        """Return the sum over the indices of n/2 log(mean squared residual), with the prior and the shortfalls."""
        residuals, count, others = self._residuals(x, data)
        return count @ jnp.log(_variance(residuals, count)) / 2 + others @ others / 2

    def _information(self, x: Array, data: DataHistory) -> Array:
        """Return the Gauss-Newton approximation to the objective's Hessian."""
        sd = jnp.sqrt(_variance(*self._residuals(x, data)[:2]))

        def scaled(x: Array) -> Array:
            residuals, _, others = self._residuals(x, data)
            return jnp.append(residuals / sd[:, None], others)

        slopes = jax.jacfwd(scaled)(x)
        return slopes.T @ slopes

    def fit(self, data: DataHistory) -> tuple[Array, Array, Array]:
        """Return log r and log MSY, whether the fit converged within their bounds, and its gradients and rounds."""
        fixed, box = lax.stop_gradient(data), Box(_LOWER, _UPPER, np.ones(2))
        problem = Problem(lambda x: self.objective(x, fixed), lambda x: self._information(x, fixed), box, np.ones(2))
        start = jnp.asarray(_STARTS)[jnp.nanargmin(jax.vmap(problem.objective)(jnp.asarray(_STARTS)))]
        solution = minimise(problem, start, np.zeros(2, bool), tolerance=1e-5, max_rounds=20)[0]
        x = jnp.asarray(solution.x)
        inside = jnp.all((x > _LOWER + 1e-6) & (x < _UPPER - 1e-6)) & (
            self._residuals(x, fixed)[1].max() >= FEWEST_YEARS
        )
        if self.differentiable:  # a Newton step of no length carries the derivatives of the optimum
            slope = jax.grad(self.objective)(x, data)
            curvature = jax.hessian(problem.objective)(x)
            step = jnp.array([[curvature[1, 1], -curvature[0, 1]], [-curvature[0, 1], curvature[0, 0]]]) @ slope
            step = ratio(step, curvature[0, 0] * curvature[1, 1] - curvature[0, 1] ** 2)
            x = x - step + lax.stop_gradient(step)
        return (
            x,
            inside & (solution.status == Status.CONVERGED.value),
            jnp.stack([solution.evaluations, solution.rounds]),
        )

    def smooth(self) -> Self:
        """Return the same estimator with derivatives passing through its fits."""
        return replace(self, differentiable=True)

    def from_records(self, data: DataHistory, quotas: Array, classes: int) -> StockEstimate:
        """Fit the model, and project it to the quota year. The years after the data take their `quotas`."""
        x, converged, cost = self.fit(data)
        production, biomass = self._production(x, data), self._history(x, data)[0]
        for quota in quotas[1:]:
            biomass = production.next_biomass(biomass, quota)[0]
        points = RulePoints(
            unfished=production.capacity,
            baseline=production.capacity,
            f_msy=production.f_msy,
            msy=production.f_msy * production.biomass_msy,
            ssb_msy=production.biomass_msy,
        )
        estimate = StockEstimate.without_classes(PerceivedBiomass(biomass * self.bias, production), classes)
        return estimate._replace(failed=~converged, refit_cost=cost, points=points)


def _variance(residuals: Array, count: Array) -> Array:
    """Return each index's mean squared residual, kept above that of an SD of 0.01."""
    return ratio((residuals**2).sum(axis=1), count) + _LEAST_SD**2
