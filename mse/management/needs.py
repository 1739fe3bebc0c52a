"""What a harvest control rule reads, which decides what the loop collects for it and what it is said to be told."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from assess.advice.rules.checks import biomass_thresholds
from assess.advice.rules.harvest_control import HarvestControl, Knowledge
from assess.advice.rules.history import CATCH, DataHistory, LengthSamples
from assess.advice.rules.keys import ON_DATA, RuleKeys
from assess.advice.rules.limits import ON_CHANGE
from assess.advice.rules.view import Perceived, RulePoints, View
from assess.backend.programs import shapes_of
from assess.errors import require_choice
from assess.model.spec.document import Function

_FROM_PREVIOUS = ("index_slope", "index_slope_target", "weighted_indices", "rfb", "rb", "chr")
_ON_BASE_CATCH = ("index_target", "length_target", "stepped_ratio")
_OF_THE_STOCK = {"biomass", "status", "_perceived"}


class RuleNeeds(NamedTuple):
    """This lists what a rule and its limits read."""

    series: tuple[str, ...]
    """The names of totals, and of compositions by size."""
    stock: bool
    unfished: bool
    msy: bool
    previous_quota: bool

    def with_series(self, names: tuple[str, ...]) -> "RuleNeeds":
        """Return these needs with more series."""
        return self._replace(series=tuple(dict.fromkeys(self.series + names)))

    def joined(self, other: "RuleNeeds") -> "RuleNeeds":
        """Return all that either reads."""
        flags = (ours or theirs for ours, theirs in zip(self[1:], other[1:]))
        return RuleNeeds(self.with_series(other.series).series, *flags)


def stated_needs(rule: RuleKeys) -> RuleNeeds:
    """Return what is known from the keys alone: all that a built-in rule reads, and what any rule's limits do."""
    given, thresholds = rule.parameters, bool(biomass_thresholds(rule)) or rule.form in ("forty_ten", "sloping")
    on_biomass = not isinstance(rule.form, Function) and rule.form not in (*ON_DATA, "none", "constant_catch")
    return RuleNeeds(
        series=tuple(dict.fromkeys(_series_of(rule))),
        stock=on_biomass or thresholds or "min_f" in given,
        unfished=thresholds and rule.thresholds == "relative",
        msy=(thresholds and rule.thresholds == "msy") or rule.f_unit == "Fmsy" or rule.catch_unit == "msy",
        previous_quota=rule.form in _FROM_PREVIOUS
        or not set(ON_CHANGE).isdisjoint(given if rule.form == "ices" else rule.limits),
    )


def _series_of(rule: RuleKeys) -> Iterator[str]:
    """Yield the names of the series that a built-in rule, and any rule's limits, read."""
    if rule.limits_index:
        yield rule.limits_index
    if rule.form not in ON_DATA:
        return
    for names in rule.texts.values():
        yield from [names] if isinstance(names, str) else names
    by_rate = rule.form == "chr" and ("harvest_rate" not in rule.parameters or "discards" in rule.parameters)
    if by_rate or (rule.form in _ON_BASE_CATCH and "catch" not in rule.parameters):
        yield CATCH


def needs_of(rule: RuleKeys, data: DataHistory, stock: Perceived) -> RuleNeeds:
    """Return what a rule reads. A user's function is tried once, on arrays like those of the `data` and the `stock`."""
    if not isinstance(rule.form, Function):
        return stated_needs(rule)
    attributes, series, control = set[str](), list[str](), HarvestControl.declare(rule, "scenario", 1.0)

    class WatchedView(View):
        def __getattribute__(self, name: str) -> object:
            attributes.add(name)
            return super().__getattribute__(name)

    class WatchedHistory(DataHistory):
        def __getitem__(self, name: str) -> jax.Array:
            series.append(name)
            return super().__getitem__(name)

    class WatchedLengths(dict[str, LengthSamples]):
        def __getitem__(self, name: str) -> LengthSamples:
            require_choice(name, self, "view.data.lengths: series")
            series.append(name)
            return super().__getitem__(name)

    def try_rule(control: HarvestControl, data: DataHistory, stock: Perceived) -> object:
        one, memory = jnp.ones(()), {name: jnp.asarray(value) for name, value in rule.remember.items()}
        watched = WatchedHistory(**vars(replace(data, lengths=WatchedLengths(data.lengths))))
        view = control.view(Knowledge(stock, RulePoints(*jnp.ones(5)), one, jnp.array(0), watched, memory))
        return control.decide(WatchedView(**{field.name: getattr(view, field.name) for field in fields(view)}))

    shapes_of(try_rule, jax.tree.map(np.asarray, control), data, stock)
    scaled_by = rule.thresholds if "status" in attributes else None
    seen = RuleNeeds(
        series=tuple(series) or (data.names if "data" in attributes else ()),
        stock=bool(attributes & _OF_THE_STOCK),
        unfished="unfished" in attributes or scaled_by == "relative",
        msy="_points" in attributes or scaled_by == "msy",
        previous_quota="previous_quota" in attributes,
    )
    return seen.joined(stated_needs(rule))
