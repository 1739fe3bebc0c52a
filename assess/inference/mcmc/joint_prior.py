"""The joint prior of a model's parameters, as one distribution after another, and draws from it.

A parameter that a process governs has that process's density, given the parameters before it. Any other has its own
prior, or else none, and is then uniform between its bounds on the scale on which it is estimated.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.likelihoods import priors
from assess.likelihoods.prior_distributions import SCORES, quantiles
from assess.model.model import Model
from assess.model.named import positions_by_name
from assess.model.parts import Parts
from assess.model.process_errors import NONE, ModelAt, processes
from assess.model.simulation import with_new_states
from assess.model.stock import first_year

_NEWTON_STEPS = 8
"""For errors that are not linear in their parameters."""


class Governed(NamedTuple):
    """This is a named parameter whose prior is a process, as recruitment deviations are normal with SD sigmaR."""

    name: str
    process: int
    """The place of that process among the model's `processes`."""
    errors: tuple[int, ...]
    """Which of the process's errors, counted along their flattened array, belong to this parameter."""
    positions: tuple[int, ...]
    """Where the parameter's elements stand among the free parameters."""


class Marginals(NamedTuple):
    """These are the quantiles of the parameters that have a prior of their own, on the estimated scale."""

    positions: Floats
    quantiles: Floats  # [parameter, score]


@compiled(0, brief=True)
def _error_weights(parts: Parts) -> list[Array]:
    """Return the weight of each error of each process. It is zero for one that does not count."""
    roots = [process.term(ModelAt(parts, parts.declared.start)).roots[0] for process in processes(parts)]
    return [jnp.ones_like(root.quantity) * root.weight for root in roots]


class JointPrior:
    """This says what each of a model's parameters has for its prior, and in what order they are drawn."""

    def __init__(self, model: Model) -> None:
        self.model, self.places = model, positions_by_name(model)
        self.governed: list[Governed] = []
        self.with_remainder: set[str] = set()
        """The labels of the processes whose terms are more than their parameters' densities."""
        self._labels: dict[int, str] = {}
        for number, (process, weights) in enumerate(zip(processes(model.parts), _error_weights(model.parts))):
            fits = weights.shape == process.positions.shape
            owners = np.where(weights > 0, process.positions, NONE).ravel() if fits else np.full(weights.size, NONE)
            owners = np.where(np.isin(owners, list(self._labels)), NONE, owners)
            if not process.is_whole or np.any((weights.ravel() > 0) & (owners == NONE)):
                self.with_remainder.add(process.label)
            self._labels |= dict.fromkeys(owners[owners != NONE].tolist(), process.label)
            self._add(number, owners)
        self.is_governed = np.isin(np.arange(len(model.free)), list(self._labels))
        self.has_own = np.array([entry.prior is not None for entry in model.free]) & ~self.is_governed

    def _add(self, process: int, owners: np.ndarray) -> None:
        """Record the named parameters that a process governs, from the position that owns each of its errors."""
        errors = {name: np.flatnonzero(np.isin(owners, places)) for name, places in self.places.items()}
        for name, own in sorted(((n, e) for n, e in errors.items() if e.size), key=lambda item: item[1][0]):
            self.governed.append(Governed(name, process, tuple(own.tolist()), tuple(np.unique(owners[own]).tolist())))

    @property
    def order(self) -> list[str]:
        """Name the parameters, each after those on which its distribution depends."""
        last = list(dict.fromkeys(reversed([step.name for step in self.governed] + self.states)))[::-1]
        return [name for name in self.places if name not in last] + last

    @property
    def states(self) -> list[str]:
        """Name the recruits and the survivors, where those are states and so can only be drawn together."""
        parts = self.model.parts
        if parts.survivors is None:
            return []
        slots = parts.year_classes.deviations, parts.survivors.numbers
        together = np.concatenate([parts.parameters.layout.of(slot).ravel() for slot in slots])
        return [name for name, places in self.places.items() if np.isin(places, together).any()]

    def descriptions(self) -> list[str]:
        """Say in words what each estimated parameter has for its prior."""

        def in_words(position: int) -> str:
            if position in self._labels:
                return self._labels[position]
            if (prior := self.model.free[position].prior) is None:
                return "none"
            return f"{prior[0]}, mean {prior[1]:g}, SD {prior[2]:g}" + (f", emphasis {prior[3]:g}" * (prior[3] != 1))

        return list(map(in_words, range(len(self.model.free))))

    def without_prior(self) -> list[str]:
        """Name the parameters that have no prior. A vector of which none has one is named once."""
        lacking, names = ~self.is_governed & ~self.has_own, np.array(self.model.names)
        each = (
            [name] if lacking[places].all() else names[places.ravel()][lacking[places.ravel()]].tolist()
            for name, places in self.places.items()
        )
        return [name for some in each for name in some]

    def marginals(self, uniform_sds: Collection[int] = ()) -> Marginals:
        """Table the parameters' own priors. Those at the positions `uniform_sds` are uniform on their natural scale."""
        from scipy.special import ndtr

        rows, positions = [], [*np.flatnonzero(self.has_own).tolist(), *uniform_sds]
        for entry in (self.model.free[position] for position in positions):
            values = entry.lower + (entry.upper - entry.lower) * ndtr(SCORES)
            if entry.prior:
                values = quantiles(entry.prior[0], entry.prior_values, entry.lower, entry.upper).values
            rows.append(np.log(values) if entry.log else values)
        return Marginals(np.array(positions, int), np.reshape(rows, (len(rows), len(SCORES))))

    def constants(self) -> np.ndarray:
        """Return what makes each parameter's own prior, or its lack of one, integrate to 1 between its bounds."""
        declared, found = self.model.parts.declared, np.zeros(len(self.model.free))
        for position, entry in enumerate(self.model.free):
            if self.has_own[position] and entry.prior:
                tabled = quantiles(entry.prior[0], entry.prior_values, entry.lower, entry.upper)
                median, declaration = tabled.values[len(SCORES) // 2], priors.Priors(*np.array(entry.prior_values))
                found[position] = tabled.log_density + float(priors.score(entry.prior[0], median, declaration).value)
        return np.where(self.has_own | self.is_governed, found, -np.log(declared.upper - declared.lower))


def own_log_densities(at: ModelAt) -> Array:
    """Return the log density of each free parameter's own prior on its estimated scale, up to a constant; or 0."""
    found = jnp.zeros(len(at.parts.declared.start))
    for prior in at.parts.parameters.priors:
        value, logged = at.values[prior.parameters], jnp.asarray(at.values.logged(prior.parameters))
        density = priors.log_jacobian(prior.form, value, logged) - priors.score(prior.form, value, prior.values).value
        found = found.at[at.values.layout.of(prior.parameters)].add(density)
    return found


def independent_draw(parts: Parts, marginals: Marginals, key: Array) -> Array:
    """Draw every parameter from its own prior, or else uniformly between its bounds."""
    declared, scores = parts.declared, jax.random.normal(key, np.shape(parts.declared.start))
    uniform = declared.lower + (declared.upper - declared.lower) * jax.scipy.special.ndtr(scores)
    tabled = jax.vmap(jnp.interp, (0, None, 0))(scores[marginals.positions], SCORES, marginals.quantiles)
    return jnp.asarray(uniform).at[marginals.positions].set(tabled)


def _with_process_drawn(parts: Parts, step: Governed, x: Array, key: Array) -> Array:
    """Return `x` with the parameters of one `step` set so that their errors, in SDs, are standard normal draws."""
    process, positions = processes(parts)[step.process], np.array(step.positions)
    shocks = jax.random.normal(key, (len(step.errors),))

    def misfit(own: Array) -> Array:
        errors = process.term(ModelAt(parts, x.at[positions].set(own))).roots[0].weighted
        return errors.ravel()[np.array(step.errors)] - shocks

    def newton_step(_: int, own: Array) -> Array:
        value, slope_along = jax.linearize(misfit, own)
        slopes = jax.vmap(slope_along)(jnp.eye(len(positions)))
        if len(value) == len(own):
            return own - jnp.linalg.solve(slopes.T, value)
        return own - jnp.linalg.solve(slopes @ slopes.T, slopes @ value)

    start = jnp.asarray(parts.declared.start)[positions]
    own = newton_step(0, start) if process.is_linear else lax.fori_loop(0, _NEWTON_STEPS, newton_step, start)
    return x.at[positions].set(own)


def with_processes_drawn(
    parts: Parts, steps: tuple[Governed, ...], states: tuple[str, ...], x: Array, key: Array
) -> Array:
    """Return `x` with the parameters of these `steps` drawn in turn, and kept within their bounds.

    After their first year, any of the `states` are simulated together, last of all.
    """
    every, declared = processes(parts), parts.declared
    simulated = [s for s in steps if s.name in states and every[s.process].label != first_year.LABEL]
    for number, step in enumerate(step for step in steps if step not in simulated):
        x = jnp.clip(
            _with_process_drawn(parts, step, x, jax.random.fold_in(key, number)), declared.lower, declared.upper
        )
    if simulated:
        x = with_new_states(parts, x, *jax.random.split(jax.random.fold_in(key, len(steps))))
    return jnp.clip(x, declared.lower, declared.upper)


@compiled(2, brief=True)
def prior_draws(
    steps: tuple[Governed, ...], states: tuple[str, ...], parts: Parts, marginals: Marginals, keys: Floats
) -> Array:
    """Draw whole vectors of parameters from the joint prior, one for each of the `keys`."""

    def draw(key: Array) -> Array:
        first, second = jax.random.split(key)
        return with_processes_drawn(parts, steps, states, independent_draw(parts, marginals, first), second)

    return lax.map(draw, jnp.asarray(keys))
