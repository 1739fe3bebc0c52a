"""Parameters to rates: everything that is known before the numbers of fish are."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import ratio, running_sum
from assess.model.parameters import Values
from assess.model.structure import Inputs, Structure
from assess.processes import ageing, growth, selectivity


class Rates(NamedTuple):
    """What may vary by year. An axis of length 1 stands for all."""

    m: Array  # [year, sex, class]
    f: Array  # [year, fleet, sex, 1]
    selectivity: Array  # [year, gear, sex, class]: the fleets, then the surveys with a curve of their own
    retention: Any  # [year, fleet, sex, class], or None where every fish is kept
    discard_mortality: Any  # as `retention`
    weights: Array  # [year, table, sex, class]
    maturity: Array  # [year, sex, class]
    fecundity: Array  # [year, sex, class], for each mature fish; zero for a sex that does not count
    f_before_spawning: Array  # [year, sex, class]
    m_before_spawning: Array  # [year, sex, class]
    catchability: Array  # [year, series]


class Lasting(NamedTuple):
    """What is the same in every year."""

    transition: Any  # [sex, from, to], or None for ageing by one year
    entry: Array  # [sex, class], the share of recruits
    conversions: dict[str, Array]  # [class, bin], by name
    variance: Array  # [series], the part of each total's log-scale variance that a parameter gives
    dispersion: tuple[Array, ...]  # for each composition group [series]


def rates(structure: Structure, inputs: Inputs, values: Values) -> Rates:
    """The yearly rates at one set of parameters."""
    yearly = inputs.yearly
    m = yearly["m"] * values["m"][None, :, None]
    if "m_steps" in values:
        m = m * jnp.exp(running_sum(values["m_steps"]))[:, None, None]
    curves = _curves(structure, inputs, values)
    retention = None
    if "kept" in yearly:
        retention = yearly["kept"] * _assign(
            yearly["retention_blocks"], jnp.pad(curves, ((0, 1), (0, 0)), constant_values=1)
        )
    catchability = values["q"][None, :]
    if "q_steps" in values:
        catchability = catchability * jnp.exp(running_sum(values["q_steps"] * q_step_years(inputs))).T
    f = jnp.moveaxis(values["f"], -1, 0) * yearly["fished"]
    if "years_since_catch" in yearly:  # a year with only survey data keeps the last catch year's F
        f = f[jnp.maximum(np.arange(len(f)) - yearly["years_since_catch"], 0)]
    return Rates(
        m=jnp.broadcast_to(m, (m.shape[0], structure.n_sexes, len(structure.points))),
        f=f[..., None],
        selectivity=_assign(yearly["selectivity_blocks"], curves),
        retention=retention,
        discard_mortality=yearly.get("discard_mortality"),
        weights=yearly["weights"],
        maturity=yearly["maturity"],
        fecundity=yearly["fecundity"],
        f_before_spawning=yearly["f_before_spawning"],
        m_before_spawning=yearly["m_before_spawning"],
        catchability=catchability,
    )


def q_step_years(inputs: Inputs) -> Array:
    """[series, year]: 1 where catchability takes a step, which is each observed year but the first."""
    seen = (inputs.observed.weight > 0).T * inputs.active(len(inputs.observed.weight))
    return seen * (running_sum(seen) > 1) * (inputs.constants["q_walk"][:, 1:] > 0)


def _curves(structure: Structure, inputs: Inputs, values: Values) -> Array:
    """Every selectivity and retention curve, as [curve, class]."""
    points = jnp.asarray(structure.points)
    result = []
    for number, group in enumerate(structure.curves):
        arguments = {name: values[f"curve.{number}.{name}"] for name in group.parameters}
        inside, reference = inputs.constants["curves"][number]
        evaluate = jax.vmap(lambda a, f=group.function: f(points, **a), axis_size=len(inside))
        curve = evaluate(arguments) * inside
        if group.scaling == "maximum":
            curve = ratio(curve, curve.max(axis=1, keepdims=True))
        elif group.scaling == "reference":
            curve = ratio(curve, (curve * reference).sum(axis=1, keepdims=True))
        result.append(curve)
    return jnp.concatenate(result)


def _assign(blocks: Array, curves: Array) -> Array:
    """Curves by [year, gear, sex, class], from one-hot `blocks` [year, gear, sex, curve]."""
    return (blocks[..., None] * curves[None, None, None]).sum(axis=-2)


def growth_of(values: Values) -> growth.Growth:
    """The growth parameters, each as [sex]. The axis has length 1 if the sexes share them all."""
    columns = [values[f"growth.{name}"] for name in growth.Growth._fields]
    return growth.Growth(*jnp.broadcast_arrays(*columns))


def lasting(structure: Structure, inputs: Inputs, values: Values) -> Lasting:
    """The matrices and variances at one set of parameters."""
    points, edges = np.array(structure.points), np.array(structure.edges or ())
    transition, entry = None, jnp.asarray(np.eye(1, len(points)))
    if structure.by_size:
        transition, entry = _growth(structure, inputs, values, points, edges)
    conversions = {}
    if "ageing" in inputs.constants:
        conversions["ageing"] = inputs.constants["ageing"]
    elif "ageing" in values:
        conversions["ageing"] = ageing.lognormal_error(points, *values["ageing"])
    if "size_at_age" in values:
        conversions["size_at_age"] = growth.size_at_age(points, edges, *values["size_at_age"])
    return Lasting(
        transition,
        entry * inputs.constants["sex_ratio"][:, None],
        conversions,
        inputs.constants["variance_ratio"] * values["sd"] ** 2,
        tuple(values[f"dispersion.{number}"] for number in range(len(structure.compositions))),
    )


def _growth(
    structure: Structure, inputs: Inputs, values: Values, points: np.ndarray, edges: np.ndarray
) -> tuple[Array, Array]:
    """The transition [sex, from, to] and the sizes of recruits [sex, class]."""
    sizes = np.concatenate([structure.pre_model_sizes, points])
    early = len(structure.pre_model_sizes)
    grown = jax.vmap(lambda g: growth.transition(g, sizes, edges))(growth_of(values))
    transition = grown[:, early:]
    if "moult.midpoint" in values:
        moult = selectivity.logistic(
            jnp.asarray(points)[None], values["moult.midpoint"][:, None], -values["moult.spread"][:, None]
        )
        transition = jnp.vectorize(growth.with_moult, signature="(i,j),(i)->(i,j)")(transition, moult)
    if early:
        entry = jnp.einsum("i,sij->sj", inputs.constants["pre_model_shares"], grown[:, :early])
        return transition, ratio(entry, entry.sum(axis=1, keepdims=True))
    mean, sd = values["recruit_sizes"]
    entry = growth.gamma_sizes(mean, sd, edges) * inputs.constants["recruit_classes"]
    return transition, ratio(entry, entry.sum())[None]


def fishing(structure: Structure, rates: Rates) -> tuple[Array, Array, Array]:
    """The rates of capture, landing and death by fishing, each as [..., fleet, sex, class]."""
    caught = rates.f * rates.selectivity[..., : structure.n_fleets, :, :]
    if rates.retention is None:
        return caught, caught, caught
    landed = caught * rates.retention
    return caught, landed, landed + (caught - landed) * rates.discard_mortality
