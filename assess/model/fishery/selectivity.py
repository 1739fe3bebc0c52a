"""Which selectivity and retention curve holds for each gear, sex and year."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import Floats, stack_grids
from assess.errors import InputError, require_choice
from assess.model.draft import Draft
from assess.model.fishery.curves import CurveKeys, Curves, DeclaredCurve, declare_curve
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.gear import GearKeys
from assess.model.parameters.values import Values
from assess.model.structure import Structure
from assess.parts import Yearly, part


class Discarding(NamedTuple):
    blocks: Floats  # [year, fleet, sex, curve], one-hot. One more curve stands for keeping every fish
    kept: Floats  # [year, fleet, sex, class], the share that is not released
    mortality: Floats  # [year, fleet, sex, class]


@part
class Selectivity:
    curves: tuple[Curves, ...]
    blocks: Yearly[Floats]  # [year, gear, sex, curve], one-hot
    discarding: Yearly[Discarding | None]

    @classmethod
    def declare(cls, draft: Draft, gears: Mapping[str, GearKeys], fleets: Mapping[str, FleetKeys]) -> Self:
        curves: list[DeclaredCurve] = []
        selected = [_blocks(draft, curves, name, "selectivity", gear.blocks(name)) for name, gear in gears.items()]
        retained = [_blocks(draft, curves, name, "retention", fleet.retention) for name, fleet in fleets.items()]
        shapes = dict.fromkeys(curve.shape for curve in curves)
        members = [[i for i, curve in enumerate(curves) if curve.shape == shape] for shape in shapes]
        order, discarding = np.concatenate(members), None
        if any(fleet.discards for fleet in fleets.values()):
            released = [np.zeros((1, 1, 1)) if f.released is None else f.released["values"] for f in fleets.values()]
            discarding = Discarding(
                (stack_grids(retained) == np.append(order, -1)) * 1.0,
                1 - stack_grids(released),
                stack_grids([fleet.discard_mortality["values"] for fleet in fleets.values()]),
            )
        groups = tuple(Curves.of([curves[i] for i in group]) for group in members)
        return cls(groups, (stack_grids(selected) == order) * 1.0, discarding)

    def rates(self, structure: Structure, values: Values) -> tuple[Array, Array | None, Array | None]:
        """Selectivity, retention and discard mortality, as [year, gear, sex, class]."""
        groups = [group.by_year(structure, values) for group in self.curves]
        years = max(map(len, groups))
        curves = jnp.concatenate([jnp.broadcast_to(group, (years, *group.shape[1:])) for group in groups], axis=1)
        if self.discarding is None:
            return _assign(self.blocks, curves), None, None
        retention = _assign(self.discarding.blocks, jnp.pad(curves, ((0, 0), (0, 1), (0, 0)), constant_values=1))
        return _assign(self.blocks, curves), retention * self.discarding.kept, jnp.asarray(self.discarding.mortality)


def _assign(blocks: Floats, curves: Array) -> Array:
    return (curves[:, None, None] * blocks[..., None]).sum(axis=-2)


def _blocks(draft: Draft, curves: list[DeclaredCurve], gear: str, kind: str, blocks: list[CurveKeys]) -> np.ndarray:
    """Add the curves of one gear, and return which holds by [year, sex, 1]. No curve is -1."""
    years, sexes, name = draft.axes.years, draft.axes.sexes, f"{gear}.{kind}"
    several_times = len({tuple(block.first_years or ()) for block in blocks}) > 1
    changes = []
    for block in blocks:
        if block.sex is not None:
            require_choice(block.sex, sexes, f"{name}.sex (set `sexes = 2` for two)")
        label = f".{block.first_years[0]}" if several_times and block.first_years else ""
        label += f".{block.sex}" if block.sex else ""
        changes += [(first, block.sex or "", len(curves)) for first in block.first_years or [-(10**9)]]
        curves.append(declare_curve(draft, name + label, block, draft.guesses.seen_classes(gear), kind == "retention"))
    if len({change[:2] for change in changes}) < len(changes):
        raise InputError(f"{name}: two blocks start in the same year. Give each its own `from`.")
    chosen = np.full((len(years), len(sexes), 1), -1)
    for first, sex, number in sorted(changes):
        chosen[np.ix_(years >= first, np.array([sex in ("", s) for s in sexes]))] = number
    for unused in () if draft.open_ended else {change[2] for change in changes} - set(chosen.ravel()):
        for numbers in curves[unused].numbers:
            draft.registry.fix(numbers)
    if blocks and np.any(chosen < 0):
        raise InputError(f"{name}: no block covers {years[np.argmin(chosen.min(axis=1))]}. Remove the first `from`.")
    chosen = chosen if np.any(chosen != chosen[:1]) else chosen[:1]
    return chosen if np.any(chosen != chosen[:, :1]) else chosen[:, :1]
