"""From the perceived stock of one area to its quota: a rule, what it is told, and its limits."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.rules.built_in import RULES
from assess.advice.rules.keys import RuleKeys
from assess.advice.rules.view import PerceivedStock, View
from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.model.spec.document import Function


class TrueReferencePoints(NamedTuple):
    """These are the true reference points of one population, which a rule may be told beside the perceived stock."""

    unfished: Array
    baseline: Array
    f_msy: Array
    """Fmsy, as the directed fleets' F multiplier."""
    msy: Array


class Limits(NamedTuple):
    """These limits hold any rule's quota: its yearly change, a floor on F, and the least and greatest TAC."""

    max_change: Floats | None = None
    min_f: Floats | None = None
    min_quota: Floats | None = None
    max_quota: Floats | None = None

    def apply(self, view: View, quota: Array) -> Array:
        """Return the quota held within each limit, in the order of the fields.

        A closed fishery may reopen at any quota.
        """
        if (change := self.max_change) is not None:
            previous = view.previous_quota
            quota = jnp.where(previous > 0, jnp.clip(quota, previous * (1 - change), previous * (1 + change)), quota)
        if self.min_f is not None:
            quota = jnp.maximum(quota, view.catch_at(self.min_f))
        return jnp.clip(quota, self.min_quota, self.max_quota)


@part
class HarvestControl:
    """This is a harvest control rule with its parameters, units and limits.

    Rules that differ only in their numbers share their compiled loop.
    """

    rule: Static[Callable[..., Array]]
    names: Static[tuple[str, ...]]
    parameters: tuple[Floats, ...]
    limits: Limits
    in_f_msy: Static[bool]
    spr: float | None
    """The spawning ratio whose F is the rule's unit of F."""
    relative: float
    catch_in_msy: float
    assumed_unfished: float
    """The unfished biomass that the rule is told. 0 leaves it to the baseline, or to the scenario."""
    assumes_baseline: float
    unfished_bias: float

    @classmethod
    def declare(cls, keys: RuleKeys, assumed: float | str, unfished_bias: float) -> Self:
        """Build the control from a rule's keys.

        The `assumed` unfished biomass is a number, `baseline` or `scenario`.
        """
        given = {name: np.asarray(value, dtype=float) for name, value in sorted(keys.parameters.items())}
        limits = Limits(*(given.pop(name, None) for name in Limits._fields))
        return cls(
            rule=keys.form if isinstance(keys.form, Function) else RULES[keys.form],
            names=tuple(given),
            parameters=tuple(given.values()),
            limits=limits,
            in_f_msy=keys.f_unit == "Fmsy",
            spr=float(keys.f_unit[1:]) / 100 if keys.f_unit and keys.f_unit != "Fmsy" else None,
            relative=float(keys.thresholds == "relative"),
            catch_in_msy=float(keys.catch_unit == "msy"),
            assumed_unfished=0.0 if isinstance(assumed, str) else assumed,
            assumes_baseline=float(assumed == "baseline"),
            unfished_bias=unfished_bias,
        )

    def with_values(self, names: Sequence[str], values: Floats) -> Self:
        """Return the control with these `values` for the rule's parameters or limits of these `names`."""
        changes = dict(zip(names, values))
        parameters = tuple(changes.get(name, old) for name, old in zip(self.names, self.parameters))
        limits = self.limits._replace(**{name: value for name, value in changes.items() if name in Limits._fields})
        return replace(self, parameters=parameters, limits=limits)

    def view(
        self, known: TrueReferencePoints, perceived: PerceivedStock, previous: Array, t: Array, mature: bool = False
    ) -> View:
        """Return what the rule is given: the perceived stock, and the reference points assumed for it.

        Biomass is SSB, or else all `mature` fish.
        """
        true_unfished = jnp.where(self.assumes_baseline > 0, known.baseline, known.unfished)
        unfished = jnp.where(self.assumed_unfished > 0, self.assumed_unfished, true_unfished) * self.unfished_bias
        f_unit = known.f_msy if self.in_f_msy else None if self.spr is None else perceived.multiplier_at_spr(self.spr)
        threshold_unit = jnp.where(self.relative > 0, unfished, 1.0)
        catch_unit = jnp.where(self.catch_in_msy > 0, known.msy, 1.0)
        return View(
            biomass=perceived.biomass(mature),
            unfished=unfished,
            previous_quota=previous,
            year=t,
            _perceived=perceived,
            _threshold_unit=threshold_unit,
            _catch_unit=catch_unit,
            _f_unit=f_unit,
            _mature=mature,
        )

    def quota(self, view: View) -> Array:
        """Return the rule's quota within its limits. A rule that gives no number gives NaN."""
        quota = jnp.reshape(jnp.asarray(self.rule(view, **dict(zip(self.names, self.parameters))), float), ())
        return jnp.where(jnp.isnan(quota), jnp.nan, self.limits.apply(view, jnp.maximum(quota, 0.0)))


def _structure(control: HarvestControl) -> Hashable:
    """Return what controls must share to be run by the same compiled code: their static fields and array shapes."""
    return jax.tree.structure(control), tuple(np.shape(leaf) for leaf in jax.tree.leaves(control))


def without_rule(control: HarvestControl) -> HarvestControl:
    """Return the control without its rule, parameters and limits, leaving only what decides the rule's view."""
    return replace(control, rule=RULES["none"], names=(), parameters=(), limits=Limits())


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

    def view(
        self, known: TrueReferencePoints, perceived: PerceivedStock, previous: Array, t: Array, mature: bool = False
    ) -> View:
        """Return what the rule is given, which is the same for all the controls."""
        return self.viewer.view(known, perceived, previous, t, mature)

    def quota(self, view: View) -> Array:
        """Return the quota of the chosen control."""
        # Each branch has its own copy, since a view remembers what it has worked out.
        return lax.switch(self.chosen, [partial(control.quota, replace(view)) for control in self.controls])
