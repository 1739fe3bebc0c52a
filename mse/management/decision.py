"""The loop's stage of deciding: the harvest control rule turns the data and any estimate into a quota (a TAC)."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from assess.advice.rules.harvest_control import HarvestControl, Knowledge, RuleMemory, SharedControl
from assess.advice.rules.history import DataHistory
from assess.advice.rules.view import RulePoints
from assess.backend.arrays import choose
from assess.backend.pytrees import Static, part
from mse.management.banking import Banking
from mse.management.estimators.estimator import StockEstimate


class Decision(NamedTuple):
    """This is what stands, for one area or by area, until the rule is next applied."""

    quota: Array
    memory: RuleMemory
    may_bank: Array


class Advice(NamedTuple):
    """A decision, and what is recorded of the `StockEstimate` behind it, for one area or by area."""

    decision: Decision
    failed: Array
    """Whether the estimate failed or the rule gave no number. The last decision then stands."""
    biomass: Array
    numbers: Array
    harvest_errors: Array
    refit_cost: Array

    @classmethod
    def standing(cls, decision: Decision, classes: int) -> "Advice":
        """Return the advice of all areas in a year in which their last decisions stand."""
        areas = len(decision.quota)
        return cls(
            decision=decision,
            failed=jnp.zeros(areas, bool),
            biomass=jnp.zeros(areas),
            numbers=jnp.zeros((areas, classes)),
            harvest_errors=jnp.zeros((areas, 2)),
            refit_cost=jnp.zeros((areas, 2), int),
        )


class Briefing(NamedTuple):
    """This is what a decision for one area has before it, apart from the estimate."""

    t: Array
    data: DataHistory
    standing: Decision
    told: RulePoints
    """The true reference points, for a rule that does not take its estimator's."""


@part
class Decider:
    """This applies the harvest control rule, in the loop and for the real quota alike."""

    control: HarvestControl | SharedControl
    first_memory: dict[str, float]
    banking: Banking | None
    mature_biomass: Static[bool]
    with_discards: Static[bool]
    """Whether the quota is of landings and dead discards together."""
    estimates_unfished: Static[bool]
    estimates_msy: Static[bool]

    def first_decision(self, quota: Array) -> Decision:
        """Return what stands before the rule's first quota, given the `quota` in force."""
        memory = {name: jnp.full_like(quota, value) for name, value in self.first_memory.items()}
        return Decision(quota, memory, may_bank=jnp.ones_like(quota, bool))

    def _points(self, told: RulePoints, estimated: RulePoints | None) -> RulePoints:
        """Return the reference points that the rule is given."""
        if estimated is not None and self.estimates_unfished:
            told = told._replace(unfished=estimated.unfished)
        if estimated is not None and self.estimates_msy:
            told = told._replace(f_msy=estimated.f_msy, msy=estimated.msy, ssb_msy=estimated.ssb_msy)
        return told

    def decide(self, briefing: Briefing, estimate: StockEstimate, working: dict[str, Array] | None = None) -> Advice:
        """Apply the rule and its limits to one area. Any `working` is filled with the steps that the rule shows."""
        standing, stock = briefing.standing, estimate.stock.in_total_catch() if self.with_discards else estimate.stock
        points = self._points(briefing.told, estimate.points)
        known = Knowledge(stock, points, standing.quota, briefing.t, briefing.data, standing.memory)
        view = replace(self.control.view(known, self.mature_biomass), _working=working)
        if working is not None:
            working |= {"biomass": view.biomass, "unfished": view.unfished, "SSBmsy": view.ssb_msy, "Fmsy": view.f_msy}
        quota, memory = self.control.decide(view)
        may_bank = standing.may_bank if self.banking is None else self.banking.is_open(view, quota)
        # A rule on data gives infinity only by dividing by an index of zero.
        failed = estimate.failed | (~jnp.isfinite(quota) if len(briefing.data) else jnp.isnan(quota))
        return Advice(
            decision=choose(failed, standing, Decision(quota, dict(memory), may_bank)),
            failed=failed,
            biomass=jnp.nan_to_num(view.biomass),
            numbers=estimate.numbers,
            harvest_errors=estimate.harvest_errors,
            refit_cost=estimate.refit_cost,
        )
