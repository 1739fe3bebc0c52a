"""A model's own `[forecast.crab]` section: next year's OFL by the tiers of Alaska's crab plan."""

import jax
import numpy as np
import pandas as pd

from assess.advice.filed.crab_ofl import OflPlan
from assess.commands.forecasts.request import Request, flag_of
from assess.commands.results import CrabForecast, Fit, Posterior
from assess.errors import InputError, require_choice
from assess.formats.gmacs.ofl import FiledOfl, filed_ofl
from assess.inference.describe import describe
from assess.model.filed_forecast import CrabKeys, FiledForecastKeys
from assess.model.model import Model
from assess.model.periods import period_of
from assess.model.spec.document import Years
from assess.results import forecast_tables
from assess.results.stock_tables import fixed_parameters

_WHERE = "forecast.crab"


def crab_forecast(stock: Fit | Posterior, request: Request, seed: int) -> CrabForecast:
    """Return the reference points and the OFL at a stock's estimates, or at its posterior's medians."""
    model, keys = stock.model, _checked(stock.model, request)
    x = np.median(stock._estimates.reshape(-1, len(model.free)), axis=0)
    found = jax.tree.map(np.asarray, filed_ofl(model.parts, x, describe(model.parts, x).stock, _plan(model, keys, x)))
    if not found.consistent.meets_target:
        raise InputError(
            f"{_WHERE}: no F of the directed fleets meets the target. They must have fished in `growth_year`, "
            "and must be able to bring mature biomass down to `spr`."
        )
    year, tables = _last_catch(model) + 1, _tables(model, keys, found)
    summary = {
        **{key: stock.summary[key] for key in ("name", "simulated")},
        "years": 1,
        "advice_year": year,
        "deterministic": True,
        "units": forecast_tables.units_of(model),
        "assumptions": _assumptions(keys),
        "benchmarks": tables["benchmarks"].set_index("benchmark").to_dict("index"),
        "notes": model.spec.notes,
    }
    checks = forecast_tables.finite_checks(tables["forecast"].drop(columns="target"))
    return CrabForecast(stock, tables, forecast_tables.with_fit_checks(summary, stock, checks, seed))


def _checked(model: Model, request: Request) -> CrabKeys:
    """Return the section's keys, refusing whatever the OFL of one year would not follow."""
    filed, spec = model.spec.forecast, model.spec
    assert filed is not None and filed.crab is not None
    for name in (name for name in request.given if name not in ("as_filed", "deterministic")):
        raise InputError(f"{flag_of(name)}: a crab's OFL as filed is of one year, and takes no options. Remove it.")
    for key in (key for key, value in filed if key != "crab" and value != getattr(FiledForecastKeys(), key)):
        raise InputError(f"forecast.{key}: it does not go with `{_WHERE}`. Set that section's own keys.")
    is_divided = spec.areas or spec.populations or model.parts.fleets.at_age or spec.catch_equation != "baranov"
    if spec.ages is not None or is_divided or spec.recruitment.season is None:
        raise InputError(f"{_WHERE}: it is for one stock by size, with Baranov's catch and a `recruitment.season`.")
    for name in (name for name, fleet in spec.fleets.items() if model.parts.fleets.f.shape[1] > 1 or fleet.held_f):
        raise InputError(f"{_WHERE}: it takes no `f_by_sex` or `held_f`, which {name} or another fleet has.")
    for name in (name for names in filed.crab.fisheries.values() for name in names):
        require_choice(name, spec.fleets, f"{_WHERE}.fisheries")
    if (filed.crab.tier == 4) != (filed.crab.mortality is not None):
        raise InputError(f"{_WHERE}.mortality: tier 4 needs it, and tier 3 takes none.")
    return filed.crab


def _last_catch(model: Model) -> int:
    """Return the last year that has a catch."""
    only_surveys = model.spec.survey_only_years
    return only_surveys[0] - 1 if only_surveys else int(model.axes.years[-1])


def _fisheries(model: Model, keys: CrabKeys) -> np.ndarray:
    """Return the name of the fishery that each fleet belongs to."""
    named = {fleet: fishery for fishery, fleets in keys.fisheries.items() for fleet in fleets}
    return np.array([named.get(fleet, fleet) for fleet in model.spec.fleets])


def _plan(model: Model, keys: CrabKeys, x: np.ndarray) -> OflPlan:
    """Return the keys as arrays by year and by fleet. Years that are not given are the last, or all for recruits."""
    years, last, fisheries = model.axes.years, _last_catch(model), _fisheries(model, keys)

    def within(key: str, chosen: Years | None) -> np.ndarray:
        period = period_of(chosen or (last, last), years[years <= last], f"{_WHERE}.{key}")
        return ((years >= period.first) & (years <= period.last)) * 1.0

    m = keys.mortality
    if isinstance(m, str):
        values = fixed_parameters(model) | dict(zip(model.names, model.natural(x)))
        require_choice(m, values, f"{_WHERE}.mortality")
        m = values[m]
    return OflPlan(
        recruitment_years=within("recruitment_years", keys.recruitment_years or (int(years[0]), last)),
        f_years=within("f_years", keys.f_years),
        mortality_years=within("mortality_years", keys.mortality_years),
        season_years=within("season_years", keys.season_years),
        growth_year=within("growth_year", (keys.growth_year or last,) * 2),
        selectivity_years=within("selectivity_years", keys.selectivity_years),
        last_year=within("years", None),
        same_fishery=(fisheries[:, None] == fisheries[None]) * 1.0,
        seasons=np.array([fleet.season or 1 for fleet in model.spec.fleets.values()]) * 1.0,
        spr=keys.spr,
        tier_4_f=np.nan if m is None else keys.gamma * m,
        alpha=keys.alpha,
        beta=keys.beta,
    )


def _tables(model: Model, keys: CrabKeys, filed: FiledOfl) -> dict[str, pd.DataFrame]:
    """Return the OFL, its parts by fishery, and the two benchmarks."""
    year, found = _last_catch(model) + 1, filed.consistent
    catches = {
        "ofl": filed.dead,
        "retained_ofl": filed.landings,
        "consistent_ofl": found.dead,
        "consistent_retained_ofl": found.landings,
    }
    by_fleet = pd.DataFrame({"fleet": _fisheries(model, keys), "f_msy": found.f_proxy, "f_ofl": found.f_ofl} | catches)
    fleets = by_fleet.groupby("fleet", sort=False).agg({"f_msy": "max", "f_ofl": "max"} | dict.fromkeys(catches, "sum"))
    totals = {name: float(catch.sum()) for name, catch in catches.items()}
    forecast = {"year": year, "target": f"tier {keys.tier}", "ssb": float(found.ssb)}
    forecast |= {"status": float(found.ssb / found.target), "share_of_f_msy": float(found.share), **totals}
    forecast |= {"buffer": keys.buffer, "abc": keys.buffer * totals["ofl"]}
    benchmarks = {"benchmark": ["unfished", "msy"], "ssb": [found.unfished, found.target], "recruits": found.recruits}
    return {
        "forecast": pd.DataFrame([forecast]),
        "catch_options": pd.DataFrame({"option": ["OFL", "ABC"], "total_catch": [totals["ofl"], forecast["abc"]]}),
        "fleets": fleets.reset_index().assign(year=year)[["year", "fleet", *fleets]],
        "benchmarks": pd.DataFrame(benchmarks).astype({"ssb": float, "recruits": float}),
    }


def _assumptions(keys: CrabKeys) -> list[str]:
    """Say in words what the OFL rests on."""
    proxies = f"Bmsy is {keys.spr:.0%} of the unfished mature biomass, and Fmsy is the F that leaves it."
    if keys.tier == 4:
        proxies = f"Bmsy is the mean mature biomass of the years of recruitment, and Fmsy is {keys.gamma:g} times M."
    return [
        f"Tier {keys.tier}: {proxies} Each F is a rate of capture of males.",
        f"Below Bmsy, F falls on a slope to zero at {keys.alpha:g} of it. The fishery closes below {keys.beta:g}.",
    ]
