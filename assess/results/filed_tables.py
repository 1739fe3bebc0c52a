"""A filed forecast's benchmarks as a table, and its settings in words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from assess.advice.filed.benchmarks import Benchmark
from assess.advice.filed.future import Future
from assess.advice.reference_points.wording import years_text
from assess.backend.arrays import Floats
from assess.model.filed_forecast import BenchmarkKeys, FiledForecastKeys, ScaleKeys
from assess.model.spec.document import Years
from assess.results.base import short

_TARGETS = {"spr": "the SPR target", "msy": "MSY", "biomass": "the biomass target"}
_ANCHORS = {"virgin": "virgin SSB", "unfished": "unfished SSB", "msy": "SSB at MSY"}


def benchmark_table(keys: BenchmarkKeys, future: Future) -> pd.DataFrame:
    """Table the virgin stock and each benchmark, with what it aims at."""
    aims = {
        "unfished": "no fishing, with the benchmarks' biology",
        "spr": f"SPR of {keys.spr:.1%}",
        "biomass": "F0.1" if isinstance(keys.biomass, str) else f"{keys.biomass:.1%} of {_ANCHORS[keys.biomass_of]}",
        "msy": {"search": "the highest total catch", "unit": "a multiplier of 1"}.get(keys.msy) or _TARGETS[keys.msy],
        "limit": f"{keys.limit or 0:.1%} of {_ANCHORS[keys.limit_of]}",
    }
    rows = [{"benchmark": "virgin", "ssb": float(future.virgin_ssb), "recruits": float(future.virgin_recruits)}]
    rows[0]["meaning"] = "no fishing, with the first year's biology"
    rows += [
        {"benchmark": name, **dict(zip(Benchmark._fields, map(float, future.benchmarks[name]))), "meaning": aim}
        for name, aim in aims.items()
        if name in future.benchmarks
    ]
    return pd.DataFrame(rows)[["benchmark", *Benchmark._fields, "meaning"]]


def on_scales(keys: ScaleKeys, benchmarks: Mapping[str, Benchmark], f: Floats, spr: Floats) -> dict[str, Floats]:
    """Return the columns of SPR, and of F and SPR as the model reports them."""
    reported = spr if keys.spr == "plain" else 1 - spr
    reported = reported / (1 - benchmarks[keys.spr].spr) if keys.spr in benchmarks else reported
    f = f / (benchmarks[keys.f_relative_to].reported_f if keys.f_relative_to else 1.0)
    return {"spr": spr, "reported_f": f, "reported_spr": reported}


def scales_text(keys: ScaleKeys) -> list[str]:
    """Return a sentence on each of the reported F, the reported SPR and depletion."""
    ages = "ages {} to {}".format(*keys.f_ages or (0, 0))
    f = {
        "biomass": f"the total catch over the biomass of ages {keys.summary_age} and older",
        "numbers": f"the fish killed over the number of ages {keys.summary_age} and older",
        "sum": "the sum of the fleets' fully selected Fs",
        "weighted": f"the F of {ages}, weighted by their numbers",
        "mean": f"the mean F of {ages}",
    }[keys.f]
    relative = (
        f" In the forecast, it is divided by that at {_TARGETS[keys.f_relative_to]}." if keys.f_relative_to else ""
    )
    spr = {"plain": "SPR", "one_minus": "1 - SPR"}.get(keys.spr) or f"(1 - SPR) / (1 - SPR at {_TARGETS[keys.spr]})"
    return [f"Reported F is {f}.{relative} Reported SPR is {spr}. Depletion is SSB over virgin SSB."]


def ofl_text(keys: FiledForecastKeys) -> str:
    """Name the F of the OFL."""
    if not isinstance(keys.f, str):
        return f"an F of {keys.f:g}"
    return "the recent F" if keys.f == "recent" else f"the F of {_TARGETS[keys.f]}"


def _of(years: Years | None) -> str:
    """Say which years a rate comes from."""
    return "follows its parameters" if years is None else f"is that of {years_text(years)}"


def assumptions(keys: FiledForecastKeys, multiplier: float, buffers: np.ndarray) -> list[str]:
    """Return the sentences that state a filed forecast."""
    level, times = keys.recruitment, keys.recruitment_multiplier
    recruits = {"curve": "follow the curve", "virgin": "are R0"}[level] if isinstance(level, str) else ""
    recruits = recruits or f"are the mean of {years_text(level if isinstance(level, tuple) else 1)}"
    shares = "is as given" if keys.relative_f else f"is that of {years_text(keys.relative_f_years or 1)}"
    lines = [
        f"As filed, with no uncertainty. Recruits {recruits}{'' if times == 1 else f', times {times:g}'}.",
        f"Selectivity {_of(keys.selectivity_years)}, M {_of(keys.mortality_years)}, and relative F {shares}.",
        f"The OFL is at {ofl_text(keys)}, at which the fleets' fully selected Fs sum to {short(multiplier)}.",
    ]
    for what, years in {
        "The recruits' shares are": keys.recruit_share_years,
        "Movement is": keys.movement_years,
    }.items():
        lines += [f"{what} the mean of {years_text(years)}."] if years else []
    if (rule := keys.rule) is not None:
        what, anchor = "the catch" if rule.of == "catch" else "F", _ANCHORS[rule.anchor]
        lines.append(f"The control rule cuts {what} from {rule.upper:.0%} of {anchor} to none at {rule.lower:.0%}.")
    if np.any(buffers != 1):
        lines.append(f"The buffer multiplies {'F' if keys.buffer_of == 'f' else 'the catch, fixed catches too'}.")
    if keys.has_controls:
        lines.append("Caps, and then any allocation, change the fleets' catches, fixed ones too.")
    return [*lines, *scales_text(keys.scales), *keys.notes]
