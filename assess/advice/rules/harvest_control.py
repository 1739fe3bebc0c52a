"""From what managers know of one area to its quota: a rule, what it is told, and its limits."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.rules.built_in import RULES
from assess.advice.rules.history import NO_DATA, DataHistory
from assess.advice.rules.keys import RuleKeys
from assess.advice.rules.limits import Limits
from assess.advice.rules.view import Perceived, PerceivedStock, RulePoints, View
from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.errors import InputError

RuleMemory = Mapping[str, Array]


class Knowledge(NamedTuple):
    """This is what managers know of one area when they set its quota."""

    stock: Perceived
    points: RulePoints
    previous_quota: Array
    t: Array
    """How many years of the projection have passed."""
    data: DataHistory = NO_DATA
    memory: RuleMemory = {}


@part
class HarvestControl:
    """This is a harvest control rule with its parameters, units and limits.

    Rules that differ only in their numbers share their compiled loop.
    """

    rule: Static[Callable[..., Array]]
    texts: Static[tuple[tuple[str, str | tuple[str, ...]], ...]]
    """The parameters that are text, such as the names of series."""
    names: Static[tuple[str, ...]]
    parameters: tuple[Floats, ...]
    limits: Limits
    limits_index: Static[str | None]
    in_f_msy: Static[bool]
    spr: float | None
    """The spawning ratio whose F is the rule's unit of F."""
    relative: float
    relative_to_msy: float
    catch_in_msy: float
    assumed_unfished: float
    """The unfished biomass that the rule is told. 0 leaves it to the baseline, the scenario or the estimator."""
    assumes_baseline: float
    unfished_bias: float

    @classmethod
    def declare(cls, keys: RuleKeys, assumed: float | str, unfished_bias: float) -> Self:
        """Build the control from a rule's keys.

        The `assumed` unfished biomass is a number, `baseline`, `scenario` or `estimated`.
        """
        numbers = sorted(keys.parameters.keys() - keys.texts.keys())
        given = {name: np.asarray(keys.parameters[name], dtype=float) for name in numbers}
        limits = Limits(**{name: given.pop(name) for name in keys.limits})
        return cls(
            rule=keys.function,
            texts=tuple(sorted(keys.texts.items())),
            names=tuple(given),
            parameters=tuple(given.values()),
            limits=limits,
            limits_index=keys.limits_index,
            in_f_msy=keys.f_unit == "Fmsy",
            spr=float(keys.f_unit[1:]) / 100 if keys.f_unit and keys.f_unit != "Fmsy" else None,
            relative=float(keys.thresholds == "relative"),
            relative_to_msy=float(keys.thresholds == "msy"),
            catch_in_msy=float(keys.catch_unit == "msy"),
            assumed_unfished=0.0 if isinstance(assumed, str) else assumed,
            assumes_baseline=float(assumed == "baseline"),
            unfished_bias=unfished_bias,
        )

    def with_values(self, names: Sequence[str], values: Floats) -> Self:
        """Return the control with these `values` for the rule's parameters or limits of these `names`."""
        changes = dict(zip(names, values))
        parameters = tuple(changes.pop(name, old) for name, old in zip(self.names, self.parameters))
        return replace(self, parameters=parameters, limits=self.limits._replace(**changes))

    def view(self, known: Knowledge, mature: bool = False) -> View:
        """Return what the rule is given. Biomass is SSB, or else all `mature` fish."""
        points, stock = known.points, known.stock
        unfished = jnp.where(self.assumes_baseline > 0, points.baseline, points.unfished)
        unfished = jnp.where(self.assumed_unfished > 0, self.assumed_unfished, unfished) * self.unfished_bias
        f_unit = points.f_msy if self.in_f_msy else None
        if self.spr is not None and isinstance(stock, PerceivedStock):
            f_unit = stock.multiplier_at_spr(self.spr)
        other_unit = jnp.where(self.relative_to_msy > 0, points.ssb_msy, 1.0)
        return View(
            biomass=stock.biomass(mature),
            unfished=unfished,
            previous_quota=known.previous_quota,
            year=known.t,
            data=known.data,
            memory=dict(known.memory),
            _perceived=stock,
            _points=points,
            _threshold_unit=jnp.where(self.relative > 0, unfished, other_unit),
            _catch_unit=jnp.where(self.catch_in_msy > 0, points.msy, 1.0),
            _f_unit=f_unit,
            _mature=mature,
        )

    def decide(self, view: View) -> tuple[Array, RuleMemory]:
        """Return the rule's quota within its limits, and its memory. A rule that gives no number gives NaN."""
        answer = self.rule(view, **dict(self.texts), **dict(zip(self.names, self.parameters)))
        quota, memory = _quota_and_memory(answer, view.memory)
        limited = self.limits.apply(view, view.show("by the rule", jnp.maximum(quota, 0.0)), self.limits_index)
        return jnp.where(jnp.isnan(quota), jnp.nan, limited), memory


def _quota_and_memory(answer: object, before: RuleMemory) -> tuple[Array, RuleMemory]:
    """Read a rule's answer, which is a quota, or a quota and new values for some of its memory."""
    has_memory = isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], Mapping)
    quota, changes = answer if has_memory and isinstance(answer, tuple) else (answer, {})
    for name in changes.keys() - before.keys():
        raise InputError(f"your rule remembers '{name}'. Give it a first value, as in rule.remember = {{{name} = 0}}.")
    numbers = {"quota": quota} | {f"memory '{name}'": value for name, value in changes.items()}
    for name in (name for name, value in numbers.items() if jnp.asarray(value).size != 1):
        raise InputError(f"your rule's {name} has {jnp.asarray(numbers[name]).size} values. Make it give one.")
    quota, memory = jax.tree.map(lambda value: jnp.asarray(value, float).reshape(()), (quota, {**before, **changes}))
    return quota, memory


def _structure(control: HarvestControl) -> Hashable:
    """Return what controls must share to be run by the same compiled code: their static fields and array shapes."""
    return jax.tree.structure(control), tuple(np.shape(leaf) for leaf in jax.tree.leaves(control))


def without_rule(control: HarvestControl) -> HarvestControl:
    """Return the control without its rule, parameters and limits, leaving only what decides the rule's view."""
    return replace(control, rule=RULES["none"], texts=(), names=(), parameters=(), limits=Limits(), limits_index=None)


@part
class SharedControl:
    """This is one among controls that differ in their rules and limits, so that one compiled loop serves them all."""

    viewer: HarvestControl
    controls: tuple[HarvestControl, ...]
    chosen: Floats

    @staticmethod
    def kinds(controls: Sequence[HarvestControl]) -> tuple[HarvestControl, ...]:
        """Return one control for each structure among these, keeping the last of each."""
        return tuple({_structure(control): control for control in controls}.values())

    @classmethod
    def among(cls, chosen: HarvestControl, others: Sequence[HarvestControl]) -> Self:
        """Return the `chosen` control, beside one of `others` for each other structure.

        They must be alike `without_rule`.
        """
        kinds = cls.kinds([*others, chosen])
        return cls(without_rule(chosen), kinds, np.asarray([control is chosen for control in kinds].index(True)))

    def view(self, known: Knowledge, mature: bool = False) -> View:
        """Return what the rule is given, which is the same for all the controls."""
        return self.viewer.view(known, mature)

    def decide(self, view: View) -> tuple[Array, RuleMemory]:
        """Return the quota and the memory of the chosen control."""
        # Each branch has its own copy, since a view remembers what it has worked out.
        return lax.switch(self.chosen, [partial(control.decide, replace(view)) for control in self.controls])
