"""The assessment inside the loop: keep the data, refit the model, and project to the quota year."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.present import present_rates
from assess.arrays import in_year, ratio
from assess.inference.solve import ran_away, refit, with_sensitivity
from assess.model import year
from assess.model.observation import predict
from assess.model.parameters import Values
from assess.model.population import Population, population
from assess.model.structure import Inputs, Structure
from assess.processes.mortality import survival
from assess.processes.recruitment import CURVES
from mse.management.observation import Pairing, Sample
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

    sample: Sample
    """Over the whole timeline. Its `expected` totals are zero where the data are real."""
    sources: Array
    """The last estimates, followed by what else the next start may be taken from: see `sources_of`."""
    warm: Array


def sources_of(x: Array, recent_deviation: Any, numbers: Array) -> Array:
    """The values that `warm_start` positions refer to, after the declared starts."""
    return jnp.concatenate([x, jnp.reshape(recent_deviation, 1), jnp.log(numbers.ravel() + 1e-30)])


class Assessment(NamedTuple):
    """What a refit finds."""

    belief: Belief
    numbers: Array  # [class], in the last year of data
    converged: Array
    harvest_errors: Array
    """The mean relative error of the fitted catches in the window, and their mean absolute one."""
    effort: Array
    """The gradients and the information matrices that it took."""


def window_inputs(form: RefitForm, data: dict[str, Any], memory: Memory, last: Array) -> tuple[Inputs, Array]:
    """The estimator's inputs with data up to position `last` of the timeline, and the true totals of its years."""
    width, inputs = form.structure.n_years, data["inputs"]
    first = jnp.maximum(last - width + 1, 0)

    def cut(array: Array) -> Array:
        return array if len(array) in (1, width) else lax.dynamic_slice_in_dim(array, first, width)

    yearly, sample = jax.tree.map(cut, (inputs.yearly | {"fished": memory.sample.fished}, memory.sample))
    return inputs._replace(yearly=yearly, observed=sample.data, last=last - first), sample.expected


def warm_start(data: dict[str, Any], memory: Memory, t: Array) -> Array:
    """The last estimates, moved to the years of the refit for quota year `t`."""
    declared = data["inputs"].declared
    return jnp.clip(
        jnp.concatenate([declared.start, memory.sources])[data["warm_start"][t]], declared.lower, declared.upper
    )


def assess(
    form: RefitForm, data: dict[str, Any], memory: Memory, t: Array, lag: int, differentiable: bool
) -> tuple[Assessment, Memory]:
    """Refit for quota year `t`."""
    structure = form.structure
    inputs, true_totals = window_inputs(form, data, memory, form.history + t - lag)
    declared = inputs.declared
    warm = warm_start(data, memory, t)
    solution = refit(structure, lax.stop_gradient(inputs), warm, memory.warm)
    converged = (solution.status == 0) & ~ran_away(inputs, solution.x).any()
    x = jnp.where(converged, solution.x, warm)
    if differentiable:
        x = jnp.where(converged, with_sensitivity(structure, inputs, x), x)
    stock = population(structure, inputs, Values(structure, x, declared.fixed))
    age = inputs.last - np.arange(structure.n_years)
    recent = (age >= 0) * (age < data["recent_years"]) / jnp.minimum(data["recent_years"], inputs.last + 1)
    settled = (age >= 2) * (age < 7) * 1.0
    sources = sources_of(x, ratio(settled @ stock.deviations, settled.sum()) * data["carry_deviations"], stock.numbers)
    memory = memory._replace(sources=lax.stop_gradient(sources), warm=memory.warm | converged)
    belief, numbers = _project(form, inputs, stock, recent, lag), stock.numbers[inputs.last].sum(axis=0)
    errors, effort = _harvest_errors(structure, inputs, stock, true_totals), [solution.evaluations, solution.rounds]
    return Assessment(belief, numbers, converged, errors, jnp.stack(effort)), memory


def _harvest_errors(structure: Structure, inputs: Inputs, stock: Population, true: Array) -> Array:
    fitted = predict(
        structure, inputs.constants, inputs.yearly["coverage"], stock.rates, stock.lasting, stock.numbers
    ).totals
    is_catch = [stream.part == "landed" for stream in structure.totals] + [False] * len(structure.efforts)
    counted = (true > 0) * np.array(is_catch)[None] * inputs.active(structure.n_years)[:, None]
    error = ratio(fitted - true, true) * counted
    return ratio(jnp.stack([error.sum(), jnp.abs(error).sum()]), counted.sum())


def _project(form: RefitForm, inputs: Inputs, stock: Population, recent: Array, lag: int) -> Belief:
    """Step from the last data year to the quota year, with that year's biology."""
    structure, last, reported = form.structure, inputs.last, inputs.constants["reported"]
    rates = in_year(stock.rates, last)
    now = year.conditions(structure, present_rates(structure, inputs, stock), stock.lasting, reported)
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
    return Belief(structure, now, numbers, year.directed_level(structure, rates, reported))
