"""From a specification to its divisions, with the checks that its seasons and areas need."""

from dataclasses import replace
from itertools import product

import numpy as np

from assess.errors import InputError, require_choice
from assess.limits import check_limit
from assess.model.divisions.divisions import Divisions, Morph
from assess.model.divisions.keys import PopulationKeys, SettlementKeys
from assess.model.lengths.keys import PatternKeys
from assess.model.rates import SeasonsAndAreas
from assess.model.spec.model_keys import Spec
from assess.model.stock.stages import NAMES


def durations_of(seasons: int | list[float] | None) -> tuple[float, ...]:
    """Return the seasons' shares of the year, from their count or their months."""
    months = np.array([12.0] if seasons is None else [12 / seasons] * seasons if isinstance(seasons, int) else seasons)
    if abs(months.sum() - 12) > 0.01:
        raise InputError(f"seasons: their months sum to {months.sum():g}. Make them 12, or give a count of seasons.")
    return tuple((months / months.sum()).tolist())


def divisions_of(spec: Spec) -> Divisions:
    """Return a model's seasons, areas and morphs."""
    areas, settlements = spec.areas.names if spec.areas else [], spec.recruitment.settlements or [SettlementKeys()]
    if len(set(areas)) < len(areas):
        raise InputError("areas: two have the same name. Rename one.")
    stages = NAMES[spec.stages.by] if spec.stages else ()
    counts = spec.sexes, len(spec.patterns) or 1, len(settlements), len(platoon_shares(spec)), len(stages) or 1
    groups = int(np.prod(counts)) * (len(areas) or 1) * (len(spec.populations) or 1)
    check_limit("groups of fish", groups, "areas, populations, patterns and settlements")
    divisions = Divisions(
        morphs=tuple(Morph(*labels) for labels in product(*map(range, counts))),
        durations=durations_of(spec.seasons),
        areas=tuple(areas),
        patterns=tuple(spec.patterns),
        settlements=tuple(settlements),
        populations=tuple(spec.populations),
        stages=stages,
    )
    growing, recruiting = spec.growth and spec.growth.season, spec.recruitment.season
    divisions = replace(
        divisions,
        growth_season=divisions.season(growing, "growth.season") if growing else None,
        recruit_season=divisions.season(recruiting, "recruitment.season") if recruiting else None,
    )
    divisions = replace(divisions, homes=tuple(_home(divisions, *named) for named in spec.populations.items()))
    _check_populations(spec)
    _check_stock(spec, divisions)
    _check_gears(spec, divisions)
    return divisions


def _home(divisions: Divisions, name: str, keys: PopulationKeys) -> int:
    """Return the position of a population's home: the area that it names, or that of its own name, or the only one."""
    if len(divisions.areas) < 2 and keys.log_odds:
        raise InputError(f"populations.{name}.log_odds: there is no other area to go to. Name `areas`, or remove it.")
    if keys.home is None and len(divisions.areas) < 2:
        return 0
    if keys.home is None and name not in divisions.areas:
        raise InputError(f"populations.{name}.home: no area has the population's name. Say in which it spawns.")
    return divisions.area(keys.home or name, f"populations.{name}.home")


def _check_populations(spec: Spec) -> None:
    """Refuse populations beside keys that are for one stock-recruit curve."""
    if len(spec.populations) == 1:
        raise InputError("populations: there is only one. Add another, or put its keys in `[recruitment]`.")
    for_one_curve = {
        "forecast": spec.forecast,
        "extra_terms": spec.extra_terms,
        "initial.around": spec.initial.around,
        "initial.on_curve": spec.initial.on_curve,
    }
    for key in (key for key, given in for_one_curve.items() if given and spec.populations):
        raise InputError(f"{key}: it is for a stock with one curve of recruitment. Remove it, or `[populations]`.")
    last = len(durations_of(spec.seasons))
    if spec.populations and any(row.season == last or last == 1 for row in (spec.areas.movement if spec.areas else [])):
        raise InputError(
            "areas.movement: populations spread out anew as each year opens, so moving at its end does nothing. "
            "Give it an earlier `season`, or change the populations' odds."
        )


def platoon_shares(spec: Spec) -> np.ndarray:
    """Return each platoon's share of the recruits."""
    shares = np.array(spec.lengths.platoons.shares if spec.lengths and spec.lengths.platoons else [1.0])
    return shares / shares.sum()


def _check_stock(spec: Spec, divisions: Divisions) -> None:
    """Refuse divisions that the stock's other keys cannot go with."""
    settles_late = divisions.settles_late
    _check_moulting(spec, divisions)
    if spec.survival is not None and (len(divisions.partition.groups) > spec.sexes or settles_late):
        raise InputError("survival: its errors take no areas, populations, patterns or settlements. Remove one.")
    if spec.ages is None and (settles_late or spec.patterns or len(divisions.settlements) > 1):
        raise InputError("a model by size takes no `[patterns]` or `recruitment.settlements`. Remove them.")
    for event in (event for event in divisions.settlements if event.next_year):
        if divisions.season_at(event.time) or (spec.areas and spec.areas.movement):
            raise InputError("recruitment.settlements: `next_year` needs a month of the first season, and no movement.")
    if any(event.same_age and not event.next_year for event in divisions.settlements):
        raise InputError("recruitment.settlements: `same_age` goes with `next_year`. Remove it.")
    if spec.biology.sex_change and (spec.sexes == 1 or spec.survival or spec.tags):
        raise InputError("biology.sex_change: it needs `sexes = 2`, and takes no `[survival]` or `[tags]`.")
    if len(spec.patterns) == 1:
        raise InputError("patterns: there is only one. Add another, or put its keys in `[biology]` and `[lengths]`.")
    if spec.tags is not None and not spec.plus_group:
        raise InputError("tags: they need a plus group. Remove `plus_group = false`.")
    for name, pattern in spec.patterns.items():
        if pattern.mortality_scale and spec.biology.mortality_walk:
            raise InputError(f"patterns.{name}.mortality_scale: `mortality_walk` would miss it. Give each a `varies`.")
        if (
            spec.lengths is None
            and pattern.replace(mortality_scale=None, mortality_at_ages=[], relative=False) != PatternKeys()
        ):
            raise InputError(f"patterns.{name}: its growth needs a `[lengths]` section. Add one.")


def _check_moulting(spec: Spec, divisions: Divisions) -> None:
    """Refuse stages, and recruits at the end of a season, beside keys that they cannot go with."""
    rivals = {key: getattr(spec, key) for key in ("ages", "areas", "populations", "survival", "tags")}
    rivals["recruitment.shares"] = spec.recruitment.shares
    for key, given in {"stages": spec.stages, "recruitment.season": spec.recruitment.season}.items():
        for rival in (rival for rival, is_given in rivals.items() if given and is_given):
            raise InputError(f"{key}: it is for a model by size, and does not go with `{rival}`. Remove one of them.")


def _check_gears(spec: Spec, divisions: Divisions) -> None:
    """Require that each fleet is in an area, and that every area and season which a gear names exists."""
    for kind, gears in (("fleets", spec.fleets), ("surveys", spec.surveys)):
        for name, gear in gears.items():
            for area in gear.area or ():
                divisions.area(area, f"{kind}.{name}.area")
            if gear.season is not None:
                divisions.season(gear.season, f"{kind}.{name}.season")
    for name, fleet in spec.fleets.items():
        if len(divisions.areas) > 1 and not fleet.area:
            raise InputError(f"fleets.{name}: it is in no area. Give its `area`, or a list of those that it fishes.")
        if fleet.part_of in spec.fleets | spec.surveys and fleet.part_of != name:
            raise InputError(
                f"fleets.{name}.part_of: {fleet.part_of} is the name of a fleet or survey. Choose another."
            )
    for name, survey in spec.surveys.items():
        if survey.fleet is not None:
            require_choice(survey.fleet, spec.fleets, f"surveys.{name}.fleet")
        if survey.area and survey.fleet is not None:
            raise InputError(f"surveys.{name}.area: it works where its `fleet` does. Remove one of them.")
        if (
            survey.area
            and len(divisions.areas) > 1
            and survey.index
            and survey.index.form not in (None, "abundance", "ssb")
        ):
            raise InputError(f"surveys.{name}.area: an index of {survey.index.form} is of all areas. Remove it.")
        if survey.fish_years and survey.season is None:
            raise InputError(f"surveys.{name}.fish_years: it goes with a `season`. Remove it.")
        survey.check_season(name)


def gear_shares(spec: Spec, divisions: Divisions, gears: list[str]) -> SeasonsAndAreas:
    """Return when each fleet fishes, and where each gear works. One with no `season` fishes evenly all year."""
    f_shares, gear_areas, seasons = None, None, np.eye(len(divisions.durations))
    if len(seasons) > 1 and any(fleet.season for fleet in spec.fleets.values()):
        by_fleet = [
            seasons[fleet.season - 1] if fleet.season else divisions.durations for fleet in spec.fleets.values()
        ]
        f_shares = np.array(by_fleet)[None]
    if len(divisions.areas) > 1:
        gear_areas = (
            np.array([np.isin(divisions.areas, spec.gear(name).area or divisions.areas) for name in gears])[None] * 1.0
        )
    equally = np.full((1, len(spec.populations)), 1 / divisions.n_populations) if spec.populations else None
    recruiting = np.equal(divisions.partition.labels("stage"), 0)[None] * 1.0 if divisions.stages else None
    given = {"f_shares": f_shares, "gear_areas": gear_areas, "recruit_shares": recruiting, "population_shares": equally}
    return SeasonsAndAreas._make((SeasonsAndAreas()._asdict() | given).values())
