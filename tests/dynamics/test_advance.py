"""`advance` and its equilibrium on their own, over random calendars and partitions."""

from dataclasses import replace

import calendars
import jax.numpy as jnp
import numpy as np
import pytest
import stocks

import assess
from assess.advice.forecast.targets import Aim
from assess.dynamics.advance import Transitions, advance
from assess.dynamics.calendar import Calendar, FishAndDie, Grow, Move, Recruit, Season, Spawn
from assess.dynamics.catch_equation import Biology, mortality_under
from assess.dynamics.equilibrium import per_recruit
from assess.dynamics.fishing import GivenF
from assess.dynamics.flows import StockState
from assess.dynamics.partition import Group, Partition

CLASSES = 6
GROUPS = tuple(Group(sex=sex, area=area, settlement=area) for sex in range(2) for area in range(2))


@pytest.fixture(scope="module")
def structure():
    return replace(assess.load(stocks.known(years=[-1, 0])).structure, partition=Partition(GROUPS))


def random_year(structure, seed):
    """A calendar with its events in any order, a season of no length, two settlements, and movement in most."""
    rng = np.random.default_rng(seed)
    moves = [Move(0), Move(1)] if seed % 4 else []
    events = [[FishAndDie()] for _ in range(3)]
    for event in (Recruit(0), Recruit(1), Spawn(), Grow(), *moves):
        season = events[rng.integers(3)]
        season.insert(rng.integers(len(season) + 1), event)
    durations = rng.permutation([0.0, 0.3, 0.7])
    calendar = Calendar(tuple(Season(duration, tuple(in_season)) for duration, in_season in zip(durations, events)))
    growth = np.triu(rng.uniform(size=(len(GROUPS), CLASSES, CLASSES)))
    transitions = Transitions(
        entry=rng.dirichlet(np.ones(len(GROUPS) * CLASSES)).reshape(len(GROUPS), CLASSES),
        growth=growth / growth.sum(axis=2, keepdims=True) if seed % 2 else None,
        movement=tuple(rng.dirichlet(np.ones(len(GROUPS)), (1, len(GROUPS), CLASSES)).swapaxes(2, 3) for _ in moves),
    )
    m, weight, *f = rng.uniform(0.02, 0.6, (5, len(GROUPS), CLASSES))
    time = np.full((1, 1), calendar.spawning[1])
    mortality = mortality_under(calendar, Biology(m, weight, time, time), jnp.zeros(()), tuple(f))
    return replace(structure, calendar=calendar, lag=seed % 3), transitions, mortality


@pytest.mark.parametrize("seed", range(8))
def test_every_fish_is_accounted_for_and_the_equilibrium_is_a_fixed_point(structure, seed):
    structure, transitions, mortality = random_year(structure, seed)

    def both(numbers):
        flows = advance(structure, StockState(numbers), transitions, GivenF(mortality), jnp.array([50.0]))[1]
        return flows, flows.exposed(structure.calendar), per_recruit(structure, transitions, mortality)

    numbers = np.random.default_rng(seed).uniform(0, 100, (len(GROUPS), CLASSES))
    flows, exposed, steady = stocks.jit(both)(numbers)
    deaths = sum(((f + m) * fish).sum() for f, m, fish in zip(mortality.f, mortality.m, exposed))
    assert flows.survivors.sum() + deaths == pytest.approx(numbers.sum() + 50, rel=1e-10)
    np.testing.assert_allclose(steady.survivors, steady.carried_over, rtol=1e-10)
    assert steady.ssb[0] > 0 and steady.parents[0] <= steady.ssb[0] * (1 + 1e-12)


def test_each_settlement_reaches_only_its_groups_and_spawning_first_needs_no_look_ahead(structure):
    seasons = Season(0.5, (Spawn(), Recruit(0), FishAndDie())), Season(0.5, (Recruit(1), FishAndDie(), Grow()))
    structure, ones = replace(structure, calendar=Calendar(seasons), lag=0), np.ones((len(GROUPS), CLASSES))
    biology = Biology(m=0.4 * ones, spawning_weight=ones, f_before_spawning=0 * ones, m_before_spawning=0 * ones)
    mortality = mortality_under(structure.calendar, biology, jnp.zeros(()), (0 * ones, 0 * ones))
    transitions = Transitions(entry=np.full((len(GROUPS), 1), 0.25), growth=None)
    flows = advance(
        structure, StockState(ones * (np.arange(CLASSES) > 0)[None]), transitions, GivenF(mortality), jnp.sqrt
    )[1]
    assert flows.ssb == flows.parents == 20
    np.testing.assert_allclose(flows.survivors[:, 1], np.sqrt(20) / 4 * np.exp([-0.4, -0.2, -0.4, -0.2]))


@pytest.mark.parametrize(
    ("seasons", "message"),
    [
        ([Season(0.9, (Spawn(), FishAndDie()))], "make up one year"),
        ([Season(1.0, (Spawn(),))], "one FishAndDie"),
        ([Season(1.0, (FishAndDie(),))], "one Spawn"),
    ],
)
def test_a_calendar_that_is_no_year_is_refused(seasons, message):
    with pytest.raises(ValueError, match=message):
        Calendar(tuple(seasons))


USUAL = Recruit(), Spawn(), FishAndDie(), Grow()
TWO_AREAS = [Group(area=0), Group(area=1)]


@pytest.mark.parametrize(
    ("seasons", "others", "message"),
    [
        ([Season(0.25, USUAL[:3]), Season(0.75, USUAL[2:])], {}, "spawning from 0 to 0.25"),
        ([Season(1.0, (Recruit(1), *USUAL))], {}, "one Recruit event for each settlement"),
        ([Season(1.0, USUAL)], {"groups": [Group(), Group(settlement=1)]}, "one Recruit event for each settlement"),
        ([Season(1.0, USUAL[:3])], {}, "one Grow event"),
        ([Season(1.0, (*USUAL, Move(0)))], {}, "a matrix for each event"),
        ([Season(1.0, USUAL)], {"f_shares": np.array([[0.9]])}, "shares of F among the seasons must add up"),
        ([Season(1.0, USUAL)], {"groups": TWO_AREAS, "recruit_shares": np.ones(2)}, "shares of recruits"),
        ([Season(1.0, (*USUAL, Move(0)))], {"groups": TWO_AREAS, "movement": np.ones((1, 2, 2, 1))}, "move or stay"),
    ],
)
def test_a_calendar_or_shares_that_would_miscount_the_fish_are_refused(seasons, others, message):
    with pytest.raises(assess.InputError, match=message):
        calendars.recast(assess.load(stocks.known(years=[-1, 0])), seasons, **others)


@pytest.mark.long
def test_a_forecast_can_take_a_scenarios_recruitment(small_fit):
    model, x = small_fit.model, small_fit._estimates
    booms = {"probability": 0.5, "bust_median": 100, "bust_sd": 0.2}
    scenario = {"recruitment": {"form": "ricker", "alpha": 2, "beta": 4e-4, "sd": 0.3, "boom_or_bust": booms}}
    record = calendars.loop_at(model, x, {"rule": {"form": "constant_f", "f": 0.3}}, **scenario).record
    recruitment = calendars.plan_of(model, x, **scenario).truth.recruitment
    paths = calendars.forecast_at(model, x, [(Aim.PRESENT, 1), *[(Aim.F, 0.3)] * 6], recruitment)
    assert record.recruits.min() < 200 < 800 < record.recruits.max()
    np.testing.assert_allclose(paths.recruitment[1:, 0], record.recruits[:, 0], rtol=1e-9)
    np.testing.assert_allclose(paths.catch[1:, 0], record.catch[:, 0], rtol=1e-9)
