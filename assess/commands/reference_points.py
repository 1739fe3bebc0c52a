"""From an assessment to stochastic reference points."""

from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np

from assess.advice.stochastic.curves import FittedCurves, Pairs, averaged
from assess.advice.stochastic.points import Profile, bpa_from, empirical_blim
from assess.advice.stochastic.simulation import KEPT, YEARS, Errors
from assess.backend.programs import fresh_start
from assess.commands.loading import ModelSource
from assess.commands.long_run.history import RECENT, ChosenYears, History
from assess.commands.long_run.runs import LongRuns
from assess.commands.results import StochasticPoints
from assess.errors import InputError, require_choice, spans
from assess.formats.model_file.changes import Changes
from assess.limits import check_limit, check_whole
from assess.model.spec.plain_values import takes_arrays
from assess.processes.recruitment import Curve, HockeyStick
from assess.processes.recruitment.mixed import FORMS
from assess.progress import progress
from assess.results import stochastic_tables
from assess.results.stochastic_tables import Findings

_FORMS = {form.name: form for form in FORMS}


@takes_arrays(tables=("source",))
def reference_points(
    source: ModelSource,
    *,
    blim: float | str | None = None,
    btrigger: float | None = None,
    curves: Sequence[str] = ("ricker", "beverton_holt", "hockey_stick"),
    breakpoint: float | str | None = None,
    recruitment_years: tuple[int, int] | None = None,
    exclude_years: Sequence[int] = (),
    autocorrelation: float | None = None,
    biology_years: ChosenYears = None,
    selectivity_years: ChosenYears = None,
    mean_biology: bool = False,
    mean_selectivity: bool = False,
    f_error: tuple[float, float] = (0.212, 0.423),
    ssb_error: float = 0.0,
    bpa_sd: float = 0.2,
    yield_of: str = "landings",
    fbar: tuple[int, int] | None = None,
    highest_f: float | None = None,
    f_values: int = 40,
    replicates: int = 1000,
    changes: Changes | None = None,
    seed: int = 0,
) -> StochasticPoints:
    """Find Fmsy, its range, Fp05, Flim, Bpa and MSY Btrigger by long simulations, as ICES's EqSim does.

    Args:
        source: a fit, anything that `fit` takes, or a folder with another assessment's n.dat and f.dat.
        blim: an SSB; or the `lowest` seen, the hockey stick's `breakpoint`, or `empirical`. By default, the given one.
        btrigger: the SSB below which F is cut in the run for Fp05. The default is a given Btrigger, or none.
        curves: the stock-recruit curves to average.
        breakpoint: an SSB, or `blim`, at which the hockey stick's is held.
        recruitment_years, exclude_years: the years of the recruits that the curves are fitted to, and any left out.
        autocorrelation: that of recruitment. The default is that of each replicate's residuals.
        biology_years, selectivity_years: the years to draw from. The default is the last five with a catch.
        mean_biology, mean_selectivity: hold these at their means.
        f_error: the SD of the innovations of log F about the intended F, and its autocorrelation.
        ssb_error: the log-scale SD of the SSB that is compared with the trigger.
        bpa_sd: the log-scale SD of the last SSB's estimate, which gives Bpa.
        yield_of: `landings` or `total_catch`, whichever Fmsy is to maximise.
        fbar: the ages of the mean F. Another assessment's tables need them.
        highest_f, f_values: the end and the size of the grid of target Fs. The end is found by default.
        replicates: how many resamples of the stock-recruit pairs are fitted and run.
        changes: keys of the model to change first, as in `load`.
        seed: seeds the resampling and the runs.

    Example:
        >>> assess.reference_points("starter", blim="lowest").points["Fmsy"]  # doctest: +SKIP
    """
    check_whole("seed", seed)
    fresh_start()
    forms, errors = _forms(curves, breakpoint), _errors(f_error, ssb_error)
    _check_numbers(btrigger, autocorrelation, bpa_sd, highest_f, f_values, replicates)
    require_choice(yield_of, ("landings", "total_catch"), "--yield-of")
    history = History.of(source, {**(changes or {}), **({"report.f_classes": list(fbar)} if fbar else {})}, seed)
    given, pairs = history.model.spec.reference_points.given, history.pairs(recruitment_years, exclude_years)
    limit = _blim(given.get("Blim") if blim is None else blim, history, pairs)
    if (btrigger := btrigger or given.get("Btrigger")) is not None and btrigger < limit:
        raise InputError(f"--btrigger {btrigger:g}: it is under Blim, {limit:g}. Correct one of them.")
    biology, fishery = history.within(biology_years, "--biology-years"), _fishery_years(history, selectivity_years)
    with progress(f"Simulating {history.model.spec.name}", 3 * replicates, "replicates") as work:
        fits, drawn = averaged(
            forms, pairs, limit if breakpoint == "blim" else cast(float, breakpoint), replicates, seed
        )
        if autocorrelation is not None:
            drawn = drawn._replace(autocorrelation=0 * drawn.autocorrelation + autocorrelation)
        past = history.past_years(biology, fishery, mean_biology, mean_selectivity)
        runs = LongRuns(history.model.structure, past, drawn, limit, seed, work)
        targets = runs.grid(errors, yield_of, f_values, highest_f)
        with_errors, exact = runs.profiles(targets, errors)
        bpa = given["Bpa"] if "Bpa" in given and blim is None else bpa_from(limit, bpa_sd)
        msy_btrigger = _msy_btrigger(history, exact, with_errors.peak(yield_of)[1], bpa)
        ruled = Profile.of(runs.run(targets, errors._replace(trigger=btrigger or msy_btrigger[0])), exact.f, limit)
    found = Findings(with_errors, exact, ruled, yield_of, limit, bpa, msy_btrigger, btrigger)
    years, rho = history.model.axes.years, "its residuals'" if autocorrelation is None else f"{autocorrelation:g}"
    assumptions = [
        f"Each of {replicates:,} replicates has the best curve for a resample of the recruits of "
        f"{spans(pairs.years.tolist())}. Its autocorrelation is {rho}.",
        "Bpa is the given one." if bpa == given.get("Bpa") else f"Bpa is Blim x exp(1.645 x {bpa_sd:g}).",
        f"Biology is {_taken(years[biology], mean_biology)}.",
        f"Selectivity and landed shares are {_taken(years[fishery], mean_selectivity)}.",
        f"The error in F has a CV of {errors.f_innovation_sd:g} and an autocorrelation of "
        f"{errors.f_autocorrelation:g}. Each F runs for {YEARS} years, of which the last {KEPT} are pooled.",
    ]
    return _result(history, pairs, fits, drawn, found, assumptions, seed)


def _result(
    history: History,
    pairs: Pairs,
    fits: FittedCurves,
    drawn: FittedCurves,
    found: Findings,
    assumptions: list[str],
    seed: int,
) -> StochasticPoints:
    """Gather the tables and the summary."""
    yearly, spec = history.yearly, history.model.spec
    past = {"year": history.model.axes.years, "ssb": yearly.ssb, "f": yearly.f, "landings": yearly.landings}
    tables = stochastic_tables.tables(found, pairs, fits, drawn, past)
    inherited = history.assessment.summary["checks"] if history.assessment else []
    summary = stochastic_tables.summary(spec, tables, found, inherited, seed) | {"assumptions": assumptions}
    return StochasticPoints(spec, tables, summary)


def _taken(years: np.ndarray, mean: bool) -> str:
    """Say how some years stand for the future."""
    return f"{'the mean of' if mean else 'drawn each year from'} {spans(years.tolist())}"


def _is_between(value: object, low: float, high: float) -> bool:
    """Return whether a value is a number from `low` up to, but not at, `high`."""
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) < high


def _forms(curves: Sequence[str], breakpoint: float | str | None) -> tuple[type[Curve], ...]:
    """Return the curves by their names. A `breakpoint` needs the hockey stick among them."""
    names = curves.split(",") if isinstance(curves, str) else list(curves)
    for name in names or [""]:
        require_choice(name.strip(), _FORMS, "--curves")
    forms = tuple(dict.fromkeys(_FORMS[name.strip()] for name in names))
    if breakpoint is not None and not (
        HockeyStick in forms and (breakpoint == "blim" or _is_between(breakpoint, 1e-300, np.inf))
    ):
        raise InputError(f"--breakpoint {breakpoint}: give an SSB or `blim`, with hockey_stick among the --curves.")
    return forms


def _errors(f_error: Sequence[float], ssb_error: float) -> Errors:
    """Return the errors of a run with no trigger."""
    if np.shape(f_error) != (2,) or not (_is_between(f_error[0], 0, 2) and _is_between(f_error[1], -0.999, 1)):
        raise InputError("--f-error: give a CV from 0 to 2 and an autocorrelation under 1, as in 0.212,0.423.")
    if not _is_between(ssb_error, 0, 2):
        raise InputError(f"--ssb-error {ssb_error}: give a log-scale SD from 0 to 2.")
    return Errors(f_error[0], f_error[1], 0.0, ssb_error)


def _check_numbers(
    btrigger: float | None,
    autocorrelation: float | None,
    sd: float,
    highest_f: float | None,
    count: int,
    replicates: int,
) -> None:
    """Refuse a setting that is out of its range."""
    ranges = {
        "--btrigger": (btrigger, 1e-300, np.inf, "a positive SSB"),
        "--autocorrelation": (autocorrelation, -0.999, 1, "a value between -1 and 1"),
        "--bpa-sd": (sd, 0, 2, "a log-scale SD from 0 to 2"),
        "--highest-f": (highest_f, 1e-6, 20, "a positive F under 20"),
        "--f-values": (count if isinstance(count, int) else np.nan, 10, 1000, "a whole number from 10 to 999"),
        "--replicates": (replicates if isinstance(replicates, int) else np.nan, 1, np.inf, "a whole number from 1"),
    }
    for option, (value, low, high, wanted) in ranges.items():
        if value is not None and not _is_between(value, low, high):
            raise InputError(f"{option}: give {wanted}.")
    check_limit("stored posterior values", 4 * KEPT * count * replicates, "--replicates")


def _blim(chosen: float | str | None, history: History, pairs: Pairs) -> float:
    """Return Blim: a number, or one that the stock's history gives."""
    if chosen is None or not (isinstance(chosen, str) or _is_between(chosen, 1e-300, np.inf)):
        raise InputError("--blim: give a positive SSB, or `lowest`, `breakpoint` or `empirical`.")
    if not isinstance(chosen, str):
        return float(chosen)
    require_choice(chosen, ("lowest", "breakpoint", "empirical"), "--blim, an SSB or")
    if chosen == "breakpoint":
        return float(averaged((HockeyStick,), pairs, None, 1, 0)[0].curve.beta[0])
    return float(history.yearly.ssb.min()) if chosen == "lowest" else empirical_blim(pairs.spawners, pairs.recruits)


def _fishery_years(history: History, chosen: ChosenYears) -> np.ndarray:
    """Mark the chosen years in which the fishery was open."""
    if not (years := history.within(chosen, "--selectivity-years") & (history.yearly.is_open > 0)).any():
        raise InputError("--selectivity-years: the fishery was closed, or nearly so, in all of them. Choose others.")
    return np.asarray(years)


def _msy_btrigger(history: History, exact: Profile, fmsy: float, bpa: float) -> tuple[float, str]:
    """Return MSY Btrigger and its basis: the 5th percentile of SSB at Fmsy, if F has kept to Fmsy, and at least Bpa."""
    if not np.all(history.yearly.f[history.caught][-RECENT:] <= fmsy):
        return bpa, f"Bpa, since F has not kept under Fmsy for the last {RECENT} years"
    if (lowest := exact.at(exact.ssb[0], fmsy)) < bpa:
        return bpa, "Bpa, since the 5th percentile of SSB at Fmsy is under it"
    return lowest, "the 5th percentile of SSB at Fmsy, with no error in F"
