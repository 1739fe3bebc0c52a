"""Harvest control rules in a forecast. In its year, a rule turns into a target of catch or of F."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.forecast.forecast_year import ForecastYear
from assess.advice.forecast.median_stock import MedianStock
from assess.advice.forecast.targets import Aim, Targets
from assess.advice.rules.built_in import OFL
from assess.advice.rules.harvest_control import HarvestControl, Knowledge
from assess.advice.rules.view import PerceivedStock, RulePoints
from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part


class RuleYear(NamedTuple):
    """What a rule may know of one year of a forecast. Each array has the draw first."""

    t: Array
    """The years since the last estimated one."""
    years: ForecastYear
    points: RulePoints
    last_catches: tuple[Array, Array]
    """Last year's landings, and its total catch."""
    on_median: bool


class Decision(NamedTuple):
    """The target that a rule sets."""

    aim: Array
    value: Array  # [draw]
    by_draw: Array
    """Whether each draw was given a quota of its own."""
    ofl: Array  # [draw]
    """The overfishing limit that the rule worked out, or NaN."""


class ForecastRule(Protocol):
    """What a forecast asks of a rule."""

    def decide(self, known: RuleYear) -> Decision:
        """Return the year's target for all directed fleets."""


@part
class QuotaRule:
    """A rule that sets a quota: one from the median of the draws, or else one for each draw from its own stock."""

    control: HarvestControl
    of_total_catch: Static[bool]
    for_each_draw: Static[bool]
    has_own_ofl: Static[bool]
    tac: Floats  # [year]
    """The quota in force in the year before each. NaN leaves that to last year's catch."""
    given_f: Floats
    given_ssb: Floats
    """The rule's units of F and of SSB, if the user gave those reference points, or else NaN."""
    buffers: Floats | None = None  # [year]
    """What multiplies the `buffer` of a rule that works out its own OFL."""

    def decide(self, known: RuleYear) -> Decision:
        """Return the quota of each draw."""
        stocks, last_catch = jax.vmap(self._perceived)(known.years), known.last_catches[self.of_total_catch]
        if self.for_each_draw:
            quotas, ofl = jax.vmap(partial(self._quota, known.t))(stocks, known.points, last_catch)
        else:
            stock, points = MedianStock.of(stocks, _relative_f(known)), jax.tree.map(jnp.nanmedian, known.points)
            for_all = self._quota(known.t, stock, points, jnp.median(last_catch))
            quotas, ofl = (jnp.full_like(last_catch, catch) for catch in for_all)
        aim = Aim.TOTAL_CATCH if self.of_total_catch else Aim.CATCH
        return Decision(jnp.array(aim.value), quotas, jnp.array(self.for_each_draw), ofl)

    def _perceived(self, year: ForecastYear) -> PerceivedStock:
        """Return one draw's stock as the rule sees it, which is without error."""
        flows = year.at_last_f()
        stock = PerceivedStock(year.pattern, flows.numbers, year.state.f_multiplier, flows.recruits)
        return stock.in_total_catch() if self.of_total_catch else stock

    def _quota(self, t: Array, stock: PerceivedStock, points: RulePoints, last_catch: Array) -> tuple[Array, Array]:
        """Return the quota that the rule sets for one stock, and its own OFL or else NaN."""
        points = points._replace(
            f_msy=jnp.where(jnp.isnan(self.given_f), points.f_msy, stock.multiplier_for(self.given_f)),
            ssb_msy=jnp.where(jnp.isnan(self.given_ssb), points.ssb_msy, self.given_ssb),
        )
        previous = jnp.where(jnp.isnan(self.tac[t]), last_catch, self.tac[t])
        working: dict[str, Array] = {}
        control = self.control
        if self.buffers is not None:
            own = control.parameters[control.names.index("buffer")]
            control = control.with_values(["buffer"], (own * self.buffers[t])[None])
        view = replace(control.view(Knowledge(stock, points, previous, t - 1)), _working=working)
        return control.decide(view)[0], working[OFL].reshape(()) if self.has_own_ofl else jnp.array(jnp.nan)


def _relative_f(known: RuleYear) -> Array:
    """Return each draw's F relative to the median draw's. One factor on all their efforts keeps these ratios."""
    present = (known.years.present_effort * np.array(known.years.pattern.structure.directed)[None]).max(axis=1)
    middle = jnp.median(present)
    return jnp.where(known.on_median & (middle > 0), ratio(present, middle), 1.0)


def with_rules_applied(
    targets: Targets, rules: tuple[ForecastRule, ...], known: RuleYear
) -> tuple[Targets, Array, Array]:
    """Return one year's `targets` with any rule's decision in its place, and that decision's `by_draw` and `ofl`."""
    aims, draws = jnp.asarray(targets.aim), len(known.last_catches[0])
    no_ofl = jnp.full(draws, jnp.nan)
    if not rules:
        return targets, jnp.array(False), no_ofl
    values = jnp.repeat(jnp.asarray(targets.value)[:, None], draws, axis=1)
    chosen = jnp.where(aims[0] == Aim.RULE.value, values[0, 0].astype(int), len(rules))
    unruled = Decision(aims[0], values[0], jnp.array(False), no_ofl)
    decision = lax.switch(chosen, [*(partial(rule.decide, known) for rule in rules), lambda: unruled])
    return Targets(aims.at[0].set(decision.aim), values.at[0].set(decision.value)), decision.by_draw, decision.ofl
