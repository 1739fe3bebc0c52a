"""Give a model seasons and areas through the engine alone, and run its forecast and its loop without a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from assess.advice.forecast.forecast_rules import QuotaRule
from assess.advice.forecast.projection import ForecastForm, Management, Origin, draw_stocks, project
from assess.advice.forecast.recruitment import CurveAndErrors, FutureRecruitment
from assess.advice.forecast.targets import Targets
from assess.dynamics.calendar import Calendar, FishAndDie, Grow, Move, Recruit, Season, Spawn
from assess.dynamics.partition import Group, Partition
from assess.model.build.seasons_and_areas import check_seasons_and_areas
from assess.model.rates import SeasonsAndAreas
from mse.execution.replay import replay
from mse.study.loading import load_study
from mse.study.plan import plan


def recast(model, seasons, groups=None, **seasons_and_areas):
    """The model with these seasons and groups. The arrays of `SeasonsAndAreas` are given without their year axis."""
    partition = Partition(tuple(groups)) if groups else model.structure.partition
    structure = replace(model.structure, calendar=Calendar(tuple(seasons)), partition=partition)
    movement = tuple(shares[None] for shares in seasons_and_areas.pop("movement", ()))
    given = SeasonsAndAreas(movement=movement, **{name: value[None] for name, value in seasons_and_areas.items()})
    parts = replace(model.parts, structure=structure, seasons_and_areas=given)
    check_seasons_and_areas(parts, parts.spawning.m_before)
    return replace(model, parts=parts)


def quarters(model, moves=((), (), (), ())):
    """Four equal seasons, with spawning in the one that holds the model's spawning time."""
    spawning = min(int(4 * np.max(model.parts.spawning.m_before)), 3)
    events = [[Spawn()] * (q == spawning) + [FishAndDie(), *moves[q]] for q in range(4)]
    events[0].insert(0, Recruit())
    events[3].append(Grow())
    return [Season(0.25, tuple(in_quarter)) for in_quarter in events]


def in_four_seasons(model):
    return recast(model, quarters(model))


def in_two_like_areas(model, seasons=None):
    """Two areas with the same rates, between which the fish of each sex and class move at random shares."""
    rng, sexes, classes = np.random.default_rng(1), model.structure.n_sexes, len(model.structure.points)
    groups = [Group(sex=sex, area=area) for area in range(2) for sex in range(sexes)]
    same_sex = np.array([[one.sex == other.sex for other in groups] for one in groups])
    movement = rng.uniform(size=(2, len(groups), len(groups), classes)) * same_sex[None, :, :, None]
    seasons = seasons or [Season(1.0, (Recruit(), Move(0), Spawn(), FishAndDie(), Move(1), Grow()))]
    shares = np.repeat([0.8, 0.2], sexes)
    return recast(model, seasons, groups, recruit_shares=shares, movement=movement / movement.sum(2, keepdims=True))


def in_both(model):
    return in_two_like_areas(model, quarters(model, moves=([Move(0)], [], [Move(1)], [])))


def forecast_at(model, x, aims, recruitment=None, draws=1, seed=0, control=None):
    """Project from the parameters `x`. `aims` are (aim, value) for the last estimated year and each one after."""
    parts = model.parts
    recruitment = recruitment or FutureRecruitment(
        curve=parts.stock_recruit.form,
        given=CurveAndErrors(sd=np.array(0.4), autocorrelation=np.array(0.3)),
        mean_years=np.ones(parts.structure.n_years),
    )
    form = ForecastForm(years=len(aims) - 1, draws=draws, deterministic=False, on_median=False, unestimated_years=0)
    drawn = draw_stocks(form, control is not None, parts, Origin(x[None], None, recruitment), np.int64(seed))
    targets = Targets(np.array([[int(aim)] for aim, _ in aims]), np.array([[float(value)] for _, value in aims]))
    unknown = np.full(len(aims), np.nan)
    flags = {"of_total_catch": False, "for_each_draw": True, "has_own_ofl": False}
    rules = () if control is None else (QuotaRule(control, **flags, tac=unknown, given_f=np.nan, given_ssb=np.nan),)
    return project(form, parts, drawn, targets, Management(rules))


def study_at(model, x, procedure, years=6, **scenario):
    """A study whose true stock has the parameters `x`."""
    draws = pd.DataFrame(model.natural(x)[None], columns=model.names)
    base = {"stock": model, "draws": draws, "recruitment": {"sd": 0.4}, "unfished": {"years": 30, "skip": 10}}
    return {"years": years, "scenarios": {"base": base | scenario}, "procedures": {"one": procedure}}


def loop_at(model, x, procedure, **scenario):
    return replay(study_at(model, x, procedure, **scenario), "base", "one")


def plan_of(model, x, **scenario):
    """The scenario of `study_at`, ready to run."""
    return plan(load_study(study_at(model, x, {"rule": "none"}, **scenario)), ["base"], ["one"]).scenarios["base"]
