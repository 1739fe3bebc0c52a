"""Where and when recruits settle, and how fish move between areas."""

from collections.abc import Sequence
from itertools import product
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.divisions.divisions import Divisions
from assess.model.divisions.keys import AreaKeys, MovementKeys, RecruitShareKeys
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.processes.default import LATE, Default

_LOG_WEIGHT = Default(0.0, -10.0, 10.0, log=False)
LOG_ODDS = Default(-2.0, -10.0, 5.0, log=False, stage=LATE)


@part
class Settling:
    """Recruits are shared among areas, patterns, settlements and platoons, in proportion to exp(log weight).

    Those that settle after their season begins enter at its start, raised by the deaths until then.
    """

    log_weights: Static[Slot]  # [row, term]
    rows: Floats  # [row, group], each group's share of the fish of its sex in a row
    early: Floats  # [morph], the years by which its recruits enter before they settle
    entering: Floats | None  # [morph, class], 1 for the class that they enter, if that is not always the first

    @classmethod
    def declare(cls, draft: Draft, given: Sequence[RecruitShareKeys], platoon_shares: np.ndarray) -> Self | None:
        """Declare the weights, or return None if all recruits of a sex settle together as the year begins."""
        divisions = draft.divisions
        if divisions.stages or (len(divisions.partition.groups) == draft.axes.n_sexes and not divisions.settles_late):
            if given:
                raise InputError("recruitment.shares: there are no areas, patterns or settlements to share among.")
            return None
        rows = list(given) or _every_row(divisions)
        names, members = zip(*(_members(divisions, row) for row in rows))
        if len(set(names)) < len(names) or np.sum(members, axis=0).max() > 1:
            raise InputError("recruitment.shares: two rows give the same recruits a weight. Keep one.")
        numbers = [_log_weights(draft, name, row, is_first=i == 0) for i, (name, row) in enumerate(zip(names, rows))]
        width, zero = max(map(len, numbers)), draft.registry.constant(0.0)
        entered = [divisions.starts[divisions.season_at(event.time)] for event in divisions.settlements]
        ages, settlements = divisions.settling_ages, divisions.labels("settlement")
        return cls(
            log_weights=slot([row + [zero] * (width - len(row)) for row in numbers]),
            rows=np.array(members) * np.resize(platoon_shares[divisions.labels("platoon")], len(members[0])),
            early=ages % 1 - np.array(entered)[settlements],
            entering=np.eye(draft.axes.n_classes)[ages.astype(int)] if np.any(ages >= 1) else None,
        )

    def shares(self, structure: Structure, values: Values) -> Array:
        """Return each group's share of the recruits of its population and sex, as [year, group]."""
        weights = jnp.exp(values.by_year(self.log_weights).sum(axis=-1)) @ self.rows
        return weights * structure.partition.count("origin_and_sex") / weights.sum(axis=1, keepdims=True)

    def entry(self, entry: Array, m: Array) -> Array:
        """Return the fish [year, morph, class] that enter for each that settles, from the usual `entry` and M."""
        if self.entering is not None:
            entry = entry.sum(axis=-1, keepdims=True) * self.entering[None]
        return entry * jnp.exp(m * self.early[None, :, None])


def _every_row(divisions: Divisions) -> list[RecruitShareKeys]:
    """Return a row for each area, pattern and settlement. The recruits of populations have no choice of area."""
    settlements = range(1, len(divisions.settlements) + 1) if len(divisions.settlements) > 1 else [None]
    areas = [None] if divisions.populations or not divisions.areas else divisions.areas
    choices = product(areas, divisions.patterns or [None], settlements)
    return [RecruitShareKeys(area=area, pattern=pattern, settlement=event) for area, pattern, event in choices]


def _members(divisions: Divisions, row: RecruitShareKeys) -> tuple[str, np.ndarray]:
    """Return a row's label, and 1 for each of its groups. A key that it leaves out stands for all."""
    where = "recruitment.shares"
    morphs = divisions.morphs_of(row.pattern, row.settlement, where)
    areas = np.ones(len(divisions.areas) or 1, bool)
    if divisions.populations:
        if row.area is not None:
            raise InputError(f"{where}.area: each population's recruits settle in its `home`. Remove it.")
        areas = np.eye(len(areas), dtype=bool)[list(divisions.homes)].ravel()
    elif row.area is not None:
        areas = np.arange(len(areas)) == divisions.area(row.area, f"{where}.area")
    label = ",".join(str(key) for key in (row.area, row.pattern, row.settlement) if key is not None)
    return label, np.outer(areas, morphs).ravel() * 1.0


def _log_weights(draft: Draft, label: str, row: RecruitShareKeys, is_first: bool) -> list[int]:
    """Declare the terms of a row's log weight. By default the first row's is 0, and the others' are estimated."""
    terms: list[Parameter | None] = [*row.log_weight] if row.log_weight else [None]
    default, name = _LOG_WEIGHT._replace(fixed=is_first and not row.log_weight), f"recruitment.share.{label}"
    return [draft.registry.scalar(name + (f".{i + 1}" if i else ""), term, default) for i, term in enumerate(terms)]


def moving_seasons(divisions: Divisions, areas: AreaKeys | None) -> tuple[int, ...]:
    """Return the positions of the seasons at whose end any fish move. A movement with no `season` is in each."""
    rows, every = areas.movement if areas else [], range(len(divisions.durations))
    named = [every if row.season is None else [divisions.season(row.season, "areas.movement.season")] for row in rows]
    return tuple(sorted({season for seasons in named for season in seasons}))


@part
class Movement:
    """The share of an area's fish that goes to each area is its odds over the sum of the odds, with staying at 1."""

    log_odds: Static[Slot]  # [row, young or old]
    oldness: Floats  # [row, class], from 0 for the young to 1 for the old
    routes: Floats  # [season, row, population, morph, from area, to area], 1 where a row acts
    mobile: Floats  # [season, morph, class], 1 for the fish that are old enough to move
    before_ageing: Static[bool]
    """Whether the equilibrium moves fish at the year's end by the age that they had in it, as Stock Synthesis does."""

    @classmethod
    def declare(cls, draft: Draft, keys: AreaKeys | None, settling: Settling | None) -> Self | None:
        """Declare the odds of each movement, or return None if no fish move."""
        if keys is None or not keys.movement:
            return None
        divisions, axes, seasons = draft.divisions, draft.axes, moving_seasons(draft.divisions, keys)
        routes = np.stack([_route(divisions, row, seasons) for row in keys.movement], axis=1)
        if routes.sum(axis=1).max() > 1:
            raise InputError("areas.movement: two rows move the same fish in the same season. Keep one.")
        if keys.first_moving_age and axes.ages is None:
            raise InputError("areas.first_moving_age: a model by size has no ages. Use a movement's `classes`.")
        late = [divisions.step_start(divisions.starts[s] + divisions.durations[s] - 1e-6, draft.steps) for s in seasons]
        first_settled = _first_settled(divisions, settling)
        ages = np.maximum(axes.labels()[None, None] + np.array(late)[:, None, None] - first_settled[None, :, None], 0.0)
        return cls(
            log_odds=slot([_log_odds(draft, row) for row in keys.movement]),
            oldness=np.array([_oldness(axes.labels(), row) for row in keys.movement]),
            routes=routes,
            mobile=(ages >= keys.first_moving_age) * 1.0,
            before_ageing=keys.equilibrium_moves == "before_ageing" and seasons[-1] == len(divisions.durations) - 1,
        )

    def between_areas(self, values: Values) -> Array:
        """Return the shares that move or stay, as [year, season, population, morph, from area, to area, class]."""
        young, old = jnp.moveaxis(values.by_year(self.log_odds)[..., None], 2, 0)
        odds = jnp.einsum("yrc,srpmab->yspmabc", jnp.exp(young + (old - young) * self.oldness[None]), self.routes)
        stay = np.eye(self.routes.shape[-1])[None, None, None, None, :, :, None]
        odds = odds + stay * (1 - self.routes.sum(axis=1))[None, ..., None]
        mobile = self.mobile[None, :, None, :, None, None, :]
        return mobile * odds / odds.sum(axis=5, keepdims=True) + (1 - mobile) * stay

    def matrices(self, values: Values) -> tuple[tuple[Array, ...], tuple[Array, ...] | None]:
        """Return each season's shares as [year, from group, to group, class]; and any other ones of the equilibrium."""
        shares = self.between_areas(values)
        years, seasons, populations, morphs, areas, _, classes = shares.shape
        by_group = jnp.einsum("yspmabc,mn,pq->sypamqbnc", shares, np.eye(morphs), np.eye(populations))
        groups = populations * areas * morphs
        yearly = tuple(by_group.reshape(seasons, years, groups, groups, classes))
        if not self.before_ageing:
            return yearly, None
        return yearly, (*yearly[:-1], jnp.concatenate([yearly[-1][..., :1], yearly[-1][..., :-1]], axis=-1))


def _first_settled(divisions: Divisions, settling: Settling | None) -> np.ndarray:
    """Return for each morph the settling age of its pattern's first recruits, from which its age of moving counts."""
    patterns = divisions.labels("pattern")
    recruited = (
        np.ones(len(patterns)) if settling is None else np.reshape(settling.rows, (-1, len(patterns))).sum(axis=0)
    )
    return divisions.settling_ages[[np.argmax((patterns == pattern) & (recruited > 0)) for pattern in patterns]]


def _route(divisions: Divisions, row: MovementKeys, seasons: tuple[int, ...]) -> np.ndarray:
    """Return 1 where a row acts, as [season, population, morph, from area, to area]."""
    areas, where = np.eye(len(divisions.areas)), "areas.movement"
    pair = np.outer(areas[divisions.area(row.source, f"{where}.from")], areas[divisions.area(row.to, f"{where}.to")])
    morphs = np.ones(len(divisions.morphs))
    if row.pattern is not None:
        morphs = (divisions.labels("pattern") == divisions.pattern(row.pattern, f"{where}.pattern")) * 1.0
    acts = np.array([row.season in (None, season + 1) for season in seasons]) * 1.0
    populations = np.ones(divisions.n_populations)
    if row.population is not None:
        populations = np.eye(len(populations))[divisions.population(row.population, f"{where}.population")]
    return np.einsum("s,p,m,ab->spmab", acts, populations, morphs, pair)


def _log_odds(draft: Draft, row: MovementKeys) -> list[int]:
    """Declare a row's log odds for young and for old fish, which are the same unless it gives `classes`."""
    labels = "movement", row.source, row.to, row.population, row.pattern, row.season
    name = ".".join(str(label) for label in labels if label is not None)
    if row.classes is None and row.old_log_odds is not None:
        raise InputError(f"{name}: `old_log_odds` needs the `classes` between which the odds change. Add them.")
    young = draft.registry.scalar(f"{name}.log_odds", row.log_odds, LOG_ODDS)
    return [
        young,
        young if row.classes is None else draft.registry.scalar(f"{name}.old_log_odds", row.old_log_odds, LOG_ODDS),
    ]


def _oldness(labels: np.ndarray, row: MovementKeys) -> np.ndarray:
    """Return 0 up to a row's first class, 1 from its second, and a straight line between."""
    if row.classes is None:
        return np.zeros(len(labels))
    if (span := row.classes[1] - row.classes[0]) < 0:
        raise InputError("areas.movement.classes: give the younger one first.")
    return np.where(labels <= row.classes[0], 0.0, ((labels - row.classes[0]) / max(span, 1e-9)).clip(max=1))
