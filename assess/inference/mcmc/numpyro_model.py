"""A model as NumPyro sites: a prior for each parameter, an observed site for each series, and factors for the rest."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from assess.backend.arrays import Floats
from assess.errors import InputError, listed
from assess.inference.describe import by_series
from assess.inference.mcmc.joint_prior import JointPrior, independent_draw, own_log_densities, with_processes_drawn
from assess.inference.mcmc.numpyro_sites import Likelihood, Near, NoPrior, Prior
from assess.inference.mcmc.unconstrained import joint_frame
from assess.likelihoods.normal import Term, Terms
from assess.model import named
from assess.model.model import Model
from assess.model.objective import PRIORS, contributions, joined
from assess.model.observations.constants import log_constants
from assess.model.observations.sampling import most_fish
from assess.model.parameters.scales import estimated, natural
from assess.model.parts import Parts
from assess.model.process_errors import ModelAt, processes
from assess.model.simulation import with_simulated_data
from assess.model.state import Observations

REPORTED = ("ssb", "recruitment", "f", "biomass")
"""The series that are deterministic sites."""
_HALF_LOG_2_PI = float(np.log(2 * np.pi) / 2)


class StockSites:
    """This holds what all runs of a stock's NumPyro model share. Chains start near the parameters `centre`."""

    def __init__(self, model: Model, centre: np.ndarray) -> None:
        self.model, self.prior = model, JointPrior(model)
        parts, declared = model.parts, model.parts.declared
        self.logged = np.array(parts.parameters.layout.logged)
        spread = 1 / np.linalg.norm(np.linalg.inv(joint_frame(parts, centre).root), axis=0)
        columns = declared.lower, declared.upper, centre, spread, self.logged
        self.supports = {name: Near(*(c[place] for c in columns)) for name, place in self.prior.places.items()}
        self.constants, self.processes = self.prior.constants(), processes(parts)
        self.independent = jax.jit(partial(independent_draw, parts, self.prior.marginals()))
        self.governing = {name: jax.jit(self._governing(name)) for name in self.prior.places}

    def _governing(self, name: str) -> Callable[[Array, Array], Array]:
        """Return the function that draws whatever of one named parameter a process governs."""
        states = tuple(self.prior.states)
        steps = tuple(step for step in self.prior.governed if step.name in (states if name in states else (name,)))
        return partial(with_processes_drawn, self.model.parts, steps, states)

    def site(self, label: str) -> str:
        """Return the name of a site that is no parameter. It gives way to a parameter of that name."""
        return f"{label}_" if label in self.prior.places else label


class _Evaluation:
    """This is the model at all its parameters and data. It works out each density once, when that is first wanted."""

    def __init__(self, sites: StockSites, parts: Parts, parameters: Mapping[str, Array]) -> None:
        self._sites, self.at = sites, ModelAt(parts, named.estimated_vector(sites.model, parameters))

    @cached_property
    def _contributions(self) -> list[Terms]:
        """Return the terms of the objective part by part, without the priors."""
        return contributions(self.at.parts, self.at.state, with_priors=False)

    @cached_property
    def _terms(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the objective's terms for each yearly series, and all its others."""
        return by_series(self._sites.model, {label: term.value for label, term in joined(self._contributions).items()})

    @cached_property
    def _process_terms(self) -> list[Term]:
        """Return the term of each process."""
        return [process.term(self.at) for process in self._sites.processes]

    @cached_property
    def _own_priors(self) -> Array:
        """Return the log density of each parameter's own prior."""
        return own_log_densities(self.at)

    def _governed(self, name: str | None = None, label: str | None = None) -> Array:
        """Return the log density that processes give one named parameter, or that those of one `label` give all."""
        total = jnp.zeros(())
        for step in self._sites.prior.governed:
            if step.name == name or self._sites.processes[step.process].label == label:
                value = self._process_terms[step.process].value
                total -= value.ravel()[np.array(step.errors)].sum() if value.ndim else value
        return total

    def log_prior(self, name: str) -> Array:
        """Return the log density of one named parameter on its natural scale, given those before it."""
        sites, prior = self._sites, self._sites.prior
        normals = _HALF_LOG_2_PI * prior.is_governed
        each = self._own_priors * prior.has_own + sites.constants - normals - self.at.x * sites.logged
        return each[prior.places[name]].sum() + self._governed(name)

    @cached_property
    def log_likelihoods(self) -> dict[str, Array]:
        """Return each series' log-likelihood by year, and that of any other data by observation."""
        model, parts, (series, others) = self._sites.model, self.at.parts, self._terms
        totals, groups = log_constants(parts.sampling, parts.observed)
        constants = {s.name: totals[:, i] for i, s in enumerate(model.totals)}
        constants |= {s.name: groups[s.group][:, s.position] for s in model.compositions}
        found = {name: constants[name] - value for name, value in series.items()}
        for records in parts.records:
            value = others[records.label]
            found[records.label] = -(value if value.shape == np.shape(records.observed)[: value.ndim] else value.sum())
        return found

    def factors(self) -> dict[str, Array]:
        """Return the log of each part of the posterior that is neither a parameter's distribution nor a series'."""
        prior, parts = self._sites.prior, self.at.parts
        data = {records.label for records in parts.records}
        counts = Counter(label for terms in self._contributions for label in terms)
        counts.subtract(process.label for process in self._sites.processes)
        found = {
            label: -value.sum() - self._governed(label=label)
            for label, value in self._terms[1].items()
            if label not in data and (counts[label] > 0 or label in prior.with_remainder)
        }
        doubled = prior.is_governed & [entry.prior is not None for entry in self._sites.model.free]
        return found | ({PRIORS: found.get(PRIORS, 0.0) + self._own_priors @ doubled} if doubled.any() else {})


class Run:
    """This is one run of the NumPyro model.

    A site's density is asked for only after the run, so it can read the values of all the sites.
    """

    def __init__(self, sites: StockSites, data: named.Named | None) -> None:
        self._sites, self._model = sites, sites.model
        self._parts = sites.model.parts if data is None else named.with_named_data(sites.model, data)
        self._is_predictive = numpyro.get_mask() is False  # which is how `Predictive` runs a model
        self._draws_data = data is None and self._is_predictive
        self.parameters: dict[str, Array] = {}
        self._drawn: list[str] = []
        self._sample_parameters()
        self._own = _Evaluation(sites, self._parts, self.parameters)
        self._observe()
        for label, value in self.evaluation.factors().items():
            numpyro.factor(f"{label} penalty" if label in REPORTED else sites.site(label), value)

    def _sample_parameters(self) -> None:
        """Declare a site for each named parameter, and warn if any that has no prior is drawn for a prediction."""
        prior, states = self._sites.prior, self._sites.prior.states
        shared_key = numpyro.prng_key() if states else None
        for name in prior.order:
            places = prior.places[name]
            kind = Prior if (prior.has_own | prior.is_governed)[places].any() else NoPrior
            draw, density = partial(self._draw, name), partial(self._log_prior, name)
            distribution = kind(draw, density, self._sites.supports[name], (), places.shape)
            self.parameters[name] = numpyro.sample(name, distribution, rng_key=shared_key if name in states else None)
        if self._is_predictive and len(set(states) & set(self._drawn)) == 1:
            raise InputError(f"{listed(states)} are drawn together. Give values for both, or for neither.")
        lacking = [name for name in prior.without_prior() if name.partition("[")[0] in self._drawn]
        if self._is_predictive and lacking:
            warnings.warn(
                f"These parameters have no prior, and are drawn uniformly between their bounds: {listed(lacking, 20)}. "
                "Give each a `prior`, or fix it, for predictions that mean something.",
                stacklevel=4,
            )

    def _draw(self, name: str, key: Array) -> Array:
        """Draw one named parameter, given the values of those before it."""
        sites, prior, (first, second) = self._sites, self._sites.prior, jax.random.split(key)
        self._drawn.append(name)
        x = sites.independent(first)
        if any(step.name == name for step in prior.governed):
            earlier = prior.order[: prior.order.index(name)]
            for other in (other for other in earlier if not {name, other} <= set(prior.states)):
                places = prior.places[other]
                x = x.at[places].set(estimated(jnp.asarray(self.parameters[other], float), sites.logged[places]))
            x = sites.governing[name](x, second)
        return natural(x, sites.logged)[prior.places[name]]

    def _log_prior(self, name: str, value: Array) -> Array:
        """Return the log density of one named parameter at a `value`, which is nearly always the site's own."""
        if value is self.parameters[name]:
            return self.evaluation.log_prior(name)
        return _Evaluation(self._sites, self.evaluation.at.parts, self.parameters | {name: value}).log_prior(name)

    def _observe(self) -> None:
        """Declare a site for each series. One key serves all, since their errors may be correlated."""
        self._given, key = named.named_data(self._model, self._parts), numpyro.prng_key()
        self._simulated: tuple[Array | None, dict[str, Array]] = None, {}
        self._data: dict[str, Array] = {}
        shapes = {name: value.shape for name, value in self._own.log_likelihoods.items()}
        for name, given in self._given.items():
            draw, density = partial(self._simulate, name), partial(self._log_likelihood, name)
            distribution = Likelihood(draw, density, None, shapes[name], given.shape[len(shapes[name]) :])
            observed = None if self._draws_data else given
            self._data[name] = numpyro.sample(self._sites.site(name), distribution, observed, rng_key=key)

    def _simulate(self, name: str, key: Array) -> Array:
        """Draw one series. A total is drawn in every year, and a composition in those that have a sample size."""
        if key is not self._simulated[0]:
            plan, most = _with_gaps_filled(self._parts.observed), most_fish(self._model.parts.observed)
            drawn = with_simulated_data(most, self._parts, self._own.at.x, key, plan)
            totals = dict(zip((series.name for series in self._model.totals), jnp.asarray(drawn.observed.totals).T))
            self._simulated = key, named.named_data(self._model, drawn) | totals
        return self._simulated[1][name]

    def _with_data(self, data: Mapping[str, Array]) -> _Evaluation:
        """Return the model with other `data`, of which those in the years that it lacks count for nothing."""
        present = {name: jnp.where(jnp.isnan(self._given[name]), jnp.nan, value) for name, value in data.items()}
        return _Evaluation(self._sites, named.with_named_data(self._model, present), self.parameters)

    @cached_property
    def evaluation(self) -> _Evaluation:
        """Return the model with any data that a handler, such as `condition`, has put in the place of its own."""
        own = self._given, self._simulated[1]
        put_in = {name: value for name, value in self._data.items() if all(value is not o.get(name) for o in own)}
        return self._with_data(self._given | put_in) if put_in else self._own

    @cached_property
    def _at_sites(self) -> _Evaluation:
        """Return the model with the data that the sites hold, which may have been drawn."""
        return self._with_data(self._data) if self._simulated[1] else self.evaluation

    def _log_likelihood(self, name: str, value: Array) -> Array:
        """Return the log-likelihood of one series at a `value`, which is nearly always the site's own."""
        at = self._at_sites if value is self._data[name] else self._with_data(self._data | {name: value})
        return at.log_likelihoods[name]


def _with_gaps_filled(observed: Observations) -> Observations:
    """Return the data with each total's mean SD and emphasis in the years that it lacks."""
    seen = jnp.asarray(observed.weight) > 0

    def filled(values: Floats) -> Array:
        mean = jnp.where(seen, values, 0.0).sum(axis=0) / seen.sum(axis=0).clip(1)
        return jnp.where(seen | ~seen.any(axis=0)[None], values, mean[None])

    return observed._replace(sd=filled(observed.sd), added=filled(observed.added), weight=filled(observed.weight))
