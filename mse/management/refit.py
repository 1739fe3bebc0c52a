"""The assessment inside the loop: keep the data, refit the model, and project to the quota year."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.arrays import in_year, ratio
from assess.inference.solve import refit, with_sensitivity
from assess.model import year
from assess.model.parameters import Values
from assess.model.population import Population, population
from assess.model.structure import Inputs, Observations, Structure
from assess.processes.mortality import survival
from assess.processes.recruitment import CURVES
from mse.management.observation import Pairing
from mse.management.view import Belief


@dataclass(frozen=True)
class RefitForm:
    """What is static about a refitted estimator."""

    structure: Structure
    """The estimator over its window, which is the whole timeline if the window grows."""
    pairing: Pairing
    history: int
    """The years of its timeline that come before the projection."""
    simulate_history: bool
    project_by_curve: bool
    project_recent_f: bool


class Memory(NamedTuple):
    """What one area's assessment carries from year to year."""

    observed: Observations  # over the whole timeline
    fished: Array
    sources: Array
    """The last estimates, followed by what else the next start may be taken from: see `sources_of`."""
    warm: Array


def sources_of(x: Array, recent_deviation: Any, numbers: Array) -> Array:
    """The values that `warm_start` positions refer to, after the declared starts."""
    return jnp.concatenate([x, jnp.reshape(recent_deviation, 1), jnp.log(numbers.ravel() + 1e-30)])


def window_inputs(form: RefitForm, data: dict[str, Any], memory: Memory, last: Array) -> Inputs:
    """The estimator's inputs with data up to position `last` of the timeline."""
    width, inputs = form.structure.n_years, data["inputs"]
    first = jnp.maximum(last - width + 1, 0)

    def cut(array: Array) -> Array:
        return array if len(array) in (1, width) else lax.dynamic_slice_in_dim(array, first, width)

    yearly, observed = jax.tree.map(cut, (inputs.yearly | {"fished": memory.fished}, memory.observed))
    return inputs._replace(yearly=yearly, observed=observed, last=last - first)


def warm_start(data: dict[str, Any], memory: Memory, t: Array) -> Array:
    """The last estimates, moved to the years of the refit for quota year `t`."""
    declared = data["inputs"].declared
    return jnp.clip(
        jnp.concatenate([declared.start, memory.sources])[data["warm_start"][t]], declared.lower, declared.upper
    )


def assess(
    form: RefitForm, data: dict[str, Any], memory: Memory, t: Array, lag: int, differentiable: bool
) -> tuple[Belief, Array, Array, Memory, Array]:
    """Refit for quota year `t`: the belief, the last data year's abundance, success, the memory and the effort."""
    structure = form.structure
    inputs = window_inputs(form, data, memory, form.history + t - lag)
    declared = inputs.declared
    warm = warm_start(data, memory, t)
    solution = refit(structure, lax.stop_gradient(inputs), warm, memory.warm)
    converged = solution.status == 0
    x = jnp.where(converged, solution.x, warm)
    if differentiable:
        x = jnp.where(converged, with_sensitivity(structure, inputs, x), x)
    stock = population(structure, inputs, Values(structure, x, declared.fixed))
    age = inputs.last - np.arange(structure.n_years)
    recent = (age >= 0) * (age < data["recent_years"]) / jnp.minimum(data["recent_years"], inputs.last + 1)
    settled = (age >= 2) * (age < 7) * 1.0
    sources = sources_of(x, ratio(settled @ stock.deviations, settled.sum()) * data["carry_deviations"], stock.numbers)
    memory = memory._replace(sources=lax.stop_gradient(sources), warm=memory.warm | converged)
    belief = _project(form, inputs, stock, recent, lag)
    return (
        belief,
        stock.numbers[inputs.last].sum(),
        converged,
        memory,
        jnp.stack([solution.evaluations, solution.rounds]),
    )


def _project(form: RefitForm, inputs: Inputs, stock: Population, recent: Array, lag: int) -> Belief:
    """Step from the last data year to the quota year, with that year's biology."""
    structure, last, reported = form.structure, inputs.last, inputs.constants["reported"]
    rates = in_year(stock.rates, last)
    # The fleets' shares of F are the recent ones if the last year was closed.
    shares = jnp.where(rates.f.sum() > 0, rates.f, jnp.tensordot(inputs.active(structure.n_years), stock.rates.f, 1))
    now = year.conditions(structure, rates._replace(f=shares), stock.lasting, reported)
    recent_f, numbers = jnp.tensordot(recent, stock.f, 1), stock.numbers[last]
    spawned = [stock.ssb[jnp.maximum(last - back, 0)] for back in range(structure.lag, 0, -1)]
    for passed in range(lag):
        f = recent_f if form.project_recent_f or passed else stock.f[last]
        output = year.spawning_output(structure, rates, f)
        spawned.append(jnp.sum(numbers * output))
        survivors = year.step(numbers, survival(f, rates.m), now.transition)
        recruits = recent @ stock.recruits
        if form.project_by_curve:
            spawners = spawned[-structure.lag] if structure.lag else jnp.sum(survivors * output)
            recruits = CURVES[structure.recruitment].recruits(spawners, stock.alpha, stock.beta)
        numbers = year.recruit(survivors, now.entry, recruits)
    return Belief(structure, now, numbers, year.mean_f(structure, stock.f[last], reported))
