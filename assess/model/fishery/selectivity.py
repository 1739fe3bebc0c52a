"""Which selectivity and retention curve holds for each gear, sex and year."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, stack_grids, take
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.structure import Structure
from assess.errors import InputError, require_choice
from assess.model.build.draft import Draft
from assess.model.fishery.curve_keys import CurveKeys
from assess.model.fishery.curve_parameters import by_size, declare_curve
from assess.model.fishery.curves import Curves, DeclaredCurve
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.gear import GearKeys
from assess.model.fishery.surveys import SurveyKeys
from assess.model.lengths.eras import by_era, eras_of
from assess.model.parameters.values import Parameters, Values

_MANY = 100_000
"""Choices of a curve beyond which a matrix product is the faster way to make them."""


class Discarding(NamedTuple):
    """Discarding holds each fleet's choice of retention curve, its share of fish kept and its discard mortality."""

    blocks: Floats  # [year, fleet, sex, curve], one-hot. One more curve stands for keeping every fish
    kept: Floats  # [year, fleet, sex, class], the share that is not released
    mortality: Floats  # [year, fleet, sex, class]


@part
class Selectivity:
    """This part holds the selectivity and retention curves by class, and which applies to each year, gear and sex."""

    curves: tuple[Curves, ...]
    blocks: Yearly[Floats]  # [year, gear, sex, curve], one-hot
    discarding: Yearly[Discarding | None]
    eras: Yearly[Floats | None] = None
    tables: Yearly[Floats | None] = None  # [year, gear, sex, class], which multiply the curves
    within: Static[tuple[int, ...]] = ()
    """For each gear, the one whose selectivity multiplies its own; or one past the last, for none."""

    @classmethod
    def declare(cls, draft: Draft, gears: Mapping[str, GearKeys], fleets: Mapping[str, FleetKeys]) -> Self:
        """Declare every gear's selectivity curves, and the retention curves of the fleets that discard."""
        catalogue = _CurveCatalogue(draft)
        selected = catalogue.add("selectivity", {name: gear.blocks(name) for name, gear in gears.items()})
        retained = catalogue.add("retention", {name: fleet.retention for name, fleet in fleets.items()})
        (groups, order), discarding = catalogue.grouped(), None
        if any(fleet.discards or fleet.landed for fleet in fleets.values()):
            discarding = Discarding(
                (retained == np.append(order, -1)) * 1.0,
                stack_grids([fleet.share_kept for fleet in fleets.values()]),
                stack_grids([fleet.discard_mortality["values"] for fleet in fleets.values()]),
            )
        tables = [gear.selectivity_by_year for gear in gears.values()]
        grids = stack_grids([table["values"] if table else np.ones((1, 1, 1)) for table in tables])
        return cls(
            groups, (selected == order) * 1.0, discarding, tables=grids if any(tables) else None, within=_within(gears)
        )

    def with_eras(self, parameters: Parameters) -> Self:
        """Return the part set to evaluate its curves once for each era, if their parameters vary only by blocks."""
        numbers = numbers_of(self.curves)
        if not any(varied.number in numbers for varied in parameters.varied):
            return self
        return replace(self, eras=eras_of(parameters, numbers, self._choices))

    @property
    def _choices(self) -> list[Floats]:
        """Return the one-hot choices of selectivity curve and, if there is discarding, of retention curve."""
        return [self.blocks, *(self.discarding or ())[:1]]

    def rates(self, structure: Structure, values: Values) -> tuple[Array, Array | None, Array | None]:
        """Return selectivity, retention and discard mortality, as [year, gear, sex, class]."""

        def assigned(values: Values, choices: list[Floats]) -> list[Array]:
            curves = _evaluated(self.curves, np.array(structure.points), values)
            return [_assign(choices[0], curves), *(_assign(choice, _with_ones(curves)) for choice in choices[1:])]

        selectivity, *retention = by_era(self.eras, values, self._choices, assigned)
        selectivity = selectivity if self.tables is None else selectivity * self.tables
        if self.within:
            with_ones = jnp.pad(selectivity, ((0, 0), (0, 1), (0, 0), (0, 0)), constant_values=1)
            selectivity = selectivity * take(with_ones, self.within, axis=1)
        if self.discarding is None:
            return selectivity, None, None
        return selectivity, retention[0] * self.discarding.kept, jnp.asarray(self.discarding.mortality)


@part
class SizeSelectivity:
    """This part holds the curves by size of a model by age.

    Each choice is one-hot, with one more curve that is 1 everywhere.
    """

    curves: tuple[Curves, ...]
    choices: Yearly[tuple[Floats, ...]]
    """Selectivity by gear, and then any retention and discard mortality by fleet, as [year, gear, sex, curve]."""
    sees_released: Static[tuple[bool, ...] | None] = None
    """If surveys have a retention of their own, it is the last of the `choices`, and this says which part each sees."""

    @classmethod
    def declare(cls, draft: Draft, gears: Mapping[str, GearKeys], fleets: Mapping[str, FleetKeys]) -> Self:
        """Declare each gear's selectivity by size, and any retention and discard mortality by size."""
        catalogue = _CurveCatalogue(by_size(draft))
        chosen = [catalogue.add("size_selectivity", {name: gear.size_selectivity for name, gear in gears.items()})]
        for name, fleet in fleets.items():
            if (fleet.size_retention and fleet.discards_by_class) or (
                fleet.size_mortality and not fleet.size_retention
            ):
                raise InputError(
                    f"fleets.{name}: `size_retention` stands in place of `retention` and `released`, and "
                    "`size_mortality` needs it. Discard by size or by age."
                )
        released = None
        if any(gear.size_retention for gear in gears.values()):
            retained = catalogue.add("size_retention", {name: gear.size_retention for name, gear in gears.items()})
            if any(fleet.size_retention for fleet in fleets.values()):
                dying = catalogue.add("size_mortality", {name: fleet.size_mortality for name, fleet in fleets.items()})
                chosen += [retained[:, : len(fleets)], dying]
            if np.any(retained[:, len(fleets) :] >= 0):
                is_survey = np.arange(len(gears))[None, :, None, None] >= len(fleets)
                chosen.append(np.where(is_survey, retained, -1))
                released = tuple(isinstance(gear, SurveyKeys) and gear.released for gear in gears.values())
        groups, order = catalogue.grouped()
        return cls(groups, tuple((curve_numbers == np.append(order, -1)) * 1.0 for curve_numbers in chosen), released)

    def by_year(self, midpoints: np.ndarray, values: Values) -> list[Array]:
        """Return selectivity, and then any retention and discard mortality, each as [year, gear, sex, size]."""
        curves = _with_ones(_evaluated(self.curves, midpoints, values))
        selectivity, *others = (_assign(choice, curves) for choice in self.choices)
        if self.sees_released is not None:
            retained = others.pop()
            selectivity *= jnp.where(np.array(self.sees_released)[None, :, None, None], 1 - retained, retained)
        return [selectivity, *others]


def _within(gears: Mapping[str, GearKeys]) -> tuple[int, ...]:
    """Return the position of the gear that each is `within`, or one past the last; or nothing, if none is."""
    outer = [name for name, gear in gears.items() if gear.within is None]
    for name, gear in gears.items():
        if gear.within is not None:
            require_choice(gear.within, outer, f"{name}.within, a gear with a selectivity of its own alone")
    positions = [len(gears) if gear.within is None else list(gears).index(gear.within) for gear in gears.values()]
    return tuple(positions) if len(outer) < len(gears) else ()


def numbers_of(groups: tuple[Curves, ...]) -> set[int]:
    """Return the registry's numbers of all the parameters of these curves."""
    return {number for group in groups for parameter in group.parameters for number in parameter.numbers}


def _evaluated(groups: tuple[Curves, ...], points: np.ndarray, values: Values) -> Array:
    """Return the values of all the groups' curves, as [year, curve, class]."""
    by_group = [group.by_year(points, values) for group in groups] or [jnp.zeros((1, 0, len(points)))]
    return jnp.concatenate(
        [jnp.broadcast_to(curves, (max(map(len, by_group)), *curves.shape[1:])) for curves in by_group], axis=1
    )


def _with_ones(curves: Array) -> Array:
    """Append to `curves` [year, curve, class] one that is 1 everywhere, for gears that have none."""
    return jnp.pad(curves, ((0, 0), (0, 1), (0, 0)), constant_values=1)


def _assign(blocks: Floats, curves: Array) -> Array:
    """Return the `curves` [year, curve, class] that the one-hot `blocks` choose, as [year, gear, sex, class]."""
    if len(blocks) == 1 and blocks[..., 0].size * curves.size > _MANY:
        return jnp.einsum("gsc,ycl->ygsl", blocks[0], curves)
    if len(curves) == 1 < len(blocks):
        return (jnp.reshape(blocks, (-1, blocks.shape[-1])) @ curves[0]).reshape(*blocks.shape[:-1], -1)
    return (curves[:, None, None] * blocks[..., None]).sum(axis=-2)


class _CurveCatalogue:
    """The catalogue lists the curves that have been declared, in order."""

    def __init__(self, draft: Draft) -> None:
        self.draft, self.curves = draft, list[DeclaredCurve]()

    def add(self, kind: str, gears: Mapping[str, list[CurveKeys]]) -> np.ndarray:
        """Add each gear's curves, and return which holds by [year, gear, sex, 1]. No curve is -1."""
        mirrors = {name: blocks[0].like for name, blocks in gears.items() if any(block.like for block in blocks)}
        chosen = {name: self._blocks(name, kind, blocks) for name, blocks in gears.items() if name not in mirrors}
        for name, other in mirrors.items():
            if len(gears[name]) > 1 or gears[name][0] != CurveKeys(like=other):
                raise InputError(f"{name}.{kind}: `like` takes all of another gear's curves. Give it alone.")
            require_choice(other, chosen, f"{name}.{kind}.like, a gear with curves of its own")
        return stack_grids([chosen[mirrors.get(name) or name] for name in gears])

    def grouped(self) -> tuple[tuple[Curves, ...], np.ndarray]:
        """Return the curves by shape, and their numbers in that order."""
        shapes = dict.fromkeys(curve.shape for curve in self.curves)
        members = [[i for i, curve in enumerate(self.curves) if curve.shape == shape] for shape in shapes]
        return tuple(Curves.of([self.curves[i] for i in group]) for group in members), np.array(sum(members, []), int)

    def _blocks(self, gear: str, kind: str, blocks: list[CurveKeys]) -> np.ndarray:
        """Declare one gear's blocks of one kind, and return the number of the curve that holds by [year, sex, 1]."""
        draft, name, changes = self.draft, f"{gear}.{kind}", list[tuple[int, str, int]]()
        years, sexes, shares = draft.axes.years, draft.axes.sexes, draft.guesses.seen_classes(gear, draft.axes.kind)
        several_times = len({tuple(block.first_years or ()) for block in blocks}) > 1
        for block in blocks:
            if block.sex and block.offsets:
                raise InputError(f"{name}: `offsets` give both sexes a curve. Remove `sex`.")
            apart: list[str] = [block.sex or "", *([block.offsets.sex] if block.offsets else [])]
            for sex in filter(None, apart):
                require_choice(sex, sexes, f"{name}.sex (set `sexes = 2` for two)")
            label = f".{block.first_years[0]}" if several_times and block.first_years else ""
            label += f".{block.sex}" if block.sex else ""
            for curve_sex, curve in zip(
                apart, declare_curve(draft, name + label, block, shares, "selectivity" not in kind)
            ):
                changes += [(first, curve_sex, len(self.curves)) for first in block.first_years or [-(10**9)]]
                self.curves.append(curve)
        if len({change[:2] for change in changes}) < len(changes):
            raise InputError(f"{name}: two blocks start in the same year. Give each its own `from`.")
        chosen = np.full((len(years), len(sexes), 1), -1)
        for first, sex, number in sorted(changes):
            chosen[np.ix_(years >= first, np.array([sex in ("", s) for s in sexes]))] = number
        for unused in () if draft.open_ended else {change[2] for change in changes} - set(chosen.ravel()):
            for numbers in self.curves[unused].numbers:
                draft.registry.fix(numbers)
        if blocks and np.any(chosen < 0):
            raise InputError(
                f"{name}: no block covers {years[np.argmin(chosen.min(axis=1))]}. Remove the first `from`."
            )
        chosen = chosen if np.any(chosen != chosen[:1]) else chosen[:1]
        return chosen if np.any(chosen != chosen[:, :1]) else chosen[:, :1]
