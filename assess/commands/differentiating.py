"""A model as pure JAX functions of named parameters."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.programs import fresh_start
from assess.commands.loading import ModelSource, load, open_result
from assess.commands.results import Posterior
from assess.errors import InputError, listed
from assess.formats.inputs import is_result
from assess.inference.checks.stock_size import is_stock_size_undetermined
from assess.inference.laplace.marginal import EXACT, Laplace, marginal
from assess.inference.mcmc.joint_prior import JointPrior
from assess.inference.optimise.solve import STAGED, UNSTAGED, Start, compiled_solve, solve, start_at, succeeded
from assess.limits import check_whole
from assess.model import named
from assess.model.named import Named
from assess.model.objective import objective, state_at
from assess.model.observations.sampling import most_fish
from assess.model.parts import Parts
from assess.model.simulation import with_simulated_data
from assess.model.state import State
from assess.results.base import StockResult

if TYPE_CHECKING:
    from assess.commands.own_draws import OwnDraws


class Prediction(NamedTuple):
    """A prediction holds the stock and its expected data. The first axis of each array is the year."""

    ssb: Floats
    recruitment: Floats
    f: Floats
    biomass: Floats
    exploitation: Floats
    landings: Floats
    numbers: Array  # [year, sex, class]
    fishing_mortality: Array
    natural_mortality: Array
    data: dict[str, Array]
    parameters: Named


class Estimate(NamedTuple):
    """An estimate is the end of a fit. `converged` judges the gradient and the stock's size, but not the Hessian."""

    parameters: dict[str, Array]
    objective: Floats
    converged: Array


class Differentiable:
    """This gives a stock's model as functions for `jax.jit`, `jax.grad` and `jax.vmap`, and as a NumPyro model.

    `source` is anything that `fit` takes, or a fit. Parameters are a dictionary of arrays on their natural
    scale, and data are a dictionary of arrays by series, with NaN for missing.

    Example:
        >>> stock = assess.Differentiable("starter")  # doctest: +SKIP
        >>> jax.grad(stock.objective)(stock.parameters)["recruitment.r0"]  # doctest: +SKIP
    """

    def __init__(self, source: ModelSource) -> None:
        fresh_start()
        source = open_result(source) if is_result(source) else source
        self.model = model = load(source)
        if not model.free:
            raise InputError(f"{model.spec.name}: every parameter is fixed. Free one.")
        x = source._estimates if isinstance(source, StockResult) else model.parts.declared.start
        self._x = np.median(x.reshape(-1, len(model.free)), axis=0)
        self.parameters = named.named_parameters(model, self._x)
        """A fit's estimates, a posterior's medians, or else the starts."""
        self.labels = {name: list(members) for name, members in model.vectors.items() if list(members) != [""]}
        """The years or classes along each vector of `parameters`."""
        self.data = named.named_data(model, model.parts)
        """The model's own data by series: totals by year, and proportions by year and bin. NaN is missing."""

    def _parts(self, data: Named | None) -> Parts:
        """Return the model's parts, with `data` in place of its own data if any are given."""
        return self.model.parts if data is None else named.with_named_data(self.model, data)

    def _prediction(self, state: State, parameters: Named) -> Prediction:
        """Gather the stock's series, numbers, mortality and expected data from a state of the model."""
        stock = state.stock
        series = self.model.parts.reporting.series(state.structure, stock)
        m = stock.rates.m
        m = m if m.shape[1] in (1, stock.f.shape[1]) else state.structure.partition.morphs.mean_by("sex", m)
        return Prediction(
            *series,
            numbers=stock.numbers,
            fishing_mortality=stock.f,
            natural_mortality=jnp.broadcast_to(m, stock.f.shape),
            data=named.named_series(self.model, state.predicted),
            parameters=parameters,
        )

    def objective(self, parameters: Named, data: Named | None = None) -> Array:
        """Return the penalized negative log-likelihood: with random effects, the joint one. Bounds are not enforced."""
        return objective(self._parts(data), named.estimated_vector(self.model, parameters))

    def marginal(self, parameters: Named, data: Named | None = None) -> Array:
        """Return what `assess.fit` minimises: `objective`, with any random effects integrated out.

        Their values in `parameters` only start the search for their mode. If none is found, the result is NaN.
        """
        if not self.model.has_random_effects:
            return self.objective(parameters, data)
        layout = self.model.parts.parameters.layout
        fixed, random = layout.split(named.estimated_vector(self.model, parameters))
        return marginal(self._parts(data), jnp.asarray(fixed), Laplace.of(self.model.parts).start(random), EXACT)

    def predict(self, parameters: Named) -> Prediction:
        """Return the stock's history, and the expected value of every series in every year."""
        return self._prediction(state_at(self.model.parts, named.estimated_vector(self.model, parameters)), parameters)

    def simulate(self, parameters: Named, key: Array) -> dict[str, Array]:
        """Simulate new data, with the model's errors and gaps. Process errors stay as they are in `parameters`."""
        parts, x = self.model.parts, named.estimated_vector(self.model, parameters)
        return named.named_data(self.model, with_simulated_data(most_fish(parts.observed), parts, x, key))

    def fit(self, data: Named | None = None, start: Named | None = None) -> Estimate:
        """Minimise the `marginal` within the bounds, from `start` or else in stages from the model's starts."""
        parts = self._parts(data)
        x = parts.declared.start if start is None else named.estimated_vector(self.model, start)
        solution = solve(parts, Start(x, jnp.zeros(len(x), dtype=bool), STAGED if start is None else UNSTAGED))
        converged = succeeded(parts, solution) & ~is_stock_size_undetermined(parts, solution.x)
        return Estimate(named.named_parameters(self.model, solution.x), solution.objective, converged)

    @property
    def priors(self) -> pd.DataFrame:
        """Return each parameter's prior in words, or the process that governs it, or `none`; and its bounds."""
        free, prior = self.model.free, JointPrior(self.model).descriptions()
        columns = {"lower": [entry.lower for entry in free], "upper": [entry.upper for entry in free]}
        scales = ["log" if entry.log else "linear" for entry in free]
        return pd.DataFrame({"parameter": self.model.names, "prior": prior, **columns, "scale": scales})

    def numpyro_model(self) -> Callable[..., Prediction]:
        """Return a NumPyro model of the posterior that `assess.sample` draws from. It takes optional `data`.

        Each parameter is a site with its prior, each series an observed site, and each reported series a
        deterministic site. `Predictive` draws the series unless it is given `data`. The model returns its
        `Prediction`. NumPyro's default start is near the optimum, which this call finds.
        """
        import numpyro  # takes a second to load

        from assess.inference.mcmc.numpyro_model import REPORTED, Run, StockSites

        sites = StockSites(self.model, np.asarray(compiled_solve(None, self.model.parts, start_at(self._x)).x))

        def stock(data: Named | None = None) -> Prediction:
            run = Run(sites, data)
            prediction = self._prediction(run.evaluation.at.state, run.parameters)
            for name in REPORTED:
                numpyro.deterministic(sites.site(name), getattr(prediction, name))
            return prediction

        return stock

    def posterior(self, draws: "OwnDraws", seed: int = 0) -> Posterior:
        """Return the draws of your own NumPyro run as a `Posterior`, for `assess.forecast` and `mse.run`.

        Args:
            draws: an `MCMC` that has run, what `az.from_numpyro` makes of it, or a dictionary of draws by site.
            seed: seeds the posterior predictions.
        """
        from assess.commands.own_draws import posterior_of

        check_whole("seed", seed)
        return posterior_of(self.model, draws, seed)

    def __repr__(self) -> str:
        return (
            f"Differentiable {self.model!r}. Parameters: {listed(self.parameters, 30)}. Data: {listed(self.data, 30)}."
        )
