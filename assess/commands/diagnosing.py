"""All the diagnostics of one stock."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from assess.backend.programs import fresh_start
from assess.commands.fitting import fit_of
from assess.commands.loading import ModelSource, load, with_laplace
from assess.commands.profiling import Profile, Profiles, profiles_of
from assess.commands.results import Diagnostics, Fit
from assess.diagnostics import peels, surface
from assess.diagnostics.refits import without_each_survey
from assess.diagnostics.self_test import self_test as run_self_test
from assess.errors import listed
from assess.formats.model_file.changes import Changes
from assess.formats.storage.saved import jsonable
from assess.inference.checks.convergence import Check
from assess.inference.optimise.search import SAME_OPTIMUM
from assess.limits import check_limit, check_whole
from assess.model.spec.plain_values import takes_arrays
from assess.progress import progress
from assess.results import misfit, residuals
from assess.results.diagnostic_tables import (
    QUANTITIES,
    leave_out_table,
    relative_errors,
    retrospective_table,
    self_test_summary,
    skill,
)
from assess.results.status import rho_adjusted

Figures = dict[str, dict[str, float]]
"""What each diagnostic adds to the summary."""
Tables = dict[str, pd.DataFrame]
Step = Callable[[Fit, Tables, Figures], None]
"""A step runs one diagnostic on a fit, and adds its tables and figures."""
RUNS_LEVEL = 0.05
"""A review wants to see weaker runs than those that every fit warns of."""
RHO_RANGE = (-0.15, 0.20)
"""Mohn's rho of SSB outside this is a concern for a long-lived stock (Hurtado-Ferro et al. 2015)."""


@takes_arrays(tables=("source",))
def diagnose(
    source: ModelSource,
    *,
    retro: int = 5,
    profile: Profiles = None,
    jitter: int = 10,
    hindcast: int = 5,
    self_test: int = 20,
    leave_out: bool = True,
    posterior: bool = False,
    francis: bool = False,
    laplace: bool = False,
    changes: Changes | None = None,
    seed: int = 0,
) -> Diagnostics:
    """Run the standard diagnostics. A count of 0 leaves one out.

    Args:
        source: anything that `fit` takes, or a fit.
        retro: retrospective peels.
        profile: what to profile: estimated parameters by name; or any parameter, or numeric key of the model file,
            as `"NAME=LOW:HIGH"` or `{"NAME": (low, high)}`. The default is the scale of recruitment.
        jitter: fits from scattered starts.
        hindcast: years of each index to predict.
        self_test: simulated data sets to refit.
        leave_out: refit without each survey in turn, if there are several.
        posterior: compare the peels by their posterior medians, which takes a sample for each.
        francis: reweight the compositions first. Every refit keeps those weights.
        laplace: integrate out all deviations and yearly F in every fit.
        changes: keys of the model to change first, as in `load`.
        seed: seeds the jitter, the self-test and the residuals.
    """
    counts = {"seed": seed, "--retro": retro, "--jitter": jitter, "--hindcast": hindcast, "--self-test": self_test}
    for name, value in counts.items():
        check_whole(name, value)
    fresh_start()
    model = with_laplace(load(source, changes), laplace)
    peels.check_peels(model, retro, "--retro")
    hindcast = min(hindcast, max(model.structure.n_years - 3, 0))
    check_limit(
        "stored metric values",
        max(jitter, self_test) * len(model.parts.parameters.layout.fixed_effects) * len(model.free),
        "--jitter or --self-test",
    )
    profiles = profiles_of(model, profile)
    asked: dict[Step, object] = {
        partial(_add_retrospective, retro, seed if posterior else None): retro,
        partial(_add_profiles, profiles): profiles,
        _add_leave_out: leave_out and len(model.spec.surveys) > 1,
        partial(_add_jitter, jitter, seed): jitter,
        partial(_add_hindcast, hindcast): hindcast and any(series.kind == "index" for series in model.totals),
        partial(_add_self_test, self_test, seed): self_test,
    }
    steps: list[Step] = [partial(_add_residuals, seed), *(step for step, wanted in asked.items() if wanted)]
    tables: Tables = {}
    figures: Figures = {"mohn_rho": dict.fromkeys(QUANTITIES, float("nan"))}
    with progress(f"Diagnosing {model.spec.name}", 1 + len(steps), "steps") as advance:
        best = fit_of(source, model, francis, seed)
        advance(1)
        for step in steps:
            step(best, tables, figures)
            advance(1)
    checks = [check for check in best.summary["checks"] if check["name"] not in misfit.NAMES]
    checks += [check._asdict() for check in _findings(best, tables, figures)]
    checks += [check._asdict() for request in profiles for check in request.dropped_priors(best.model)]
    converged = all(check["outcome"] != "failed" for check in checks)
    summary = best.summary | {"command": "diagnose", "converged": converged, **figures, "checks": checks, "seed": seed}
    return Diagnostics(best, tables, jsonable(summary))


def _add_residuals(seed: int, best: Fit, tables: Tables, figures: Figures) -> None:
    """Add the residuals of each kind of data, and the SDNR of each series."""
    totals, compositions = residuals.total_residuals(best.dataset), residuals.composition_residuals(best.dataset, seed)
    tables |= {"residuals": totals, "composition_residuals": compositions, "sdnr": residuals.sdnr(totals, compositions)}
    if "aged" in best.dataset.dims:
        tables["ages_at_size_residuals"] = residuals.ages_at_size_residuals(best.dataset)
    if best.model.has_random_effects:
        tables["process_residuals"] = residuals.process_errors(best.dataset)
    figures["sdnr"] = dict(zip(tables["sdnr"]["series"], tables["sdnr"]["sdnr"]))


def _add_retrospective(count: int, posterior_seed: int | None, best: Fit, tables: Tables, figures: Figures) -> None:
    """Add `count` retrospective peels, Mohn's rho, and the stock's status when adjusted for it."""
    refits = peels.retrospective(best.model, best._estimates, count, posterior_seed)
    tables["retrospective"] = retrospective_table(best.model.axes.years, refits)
    errors = relative_errors(tables["retrospective"], peels.unseen_years(best.model))
    figures |= {"mohn_rho": errors.mean().to_dict(), "precision_indicator": errors.abs().mean().to_dict()}
    if best._status is not None and best.converged:
        figures["rho_adjusted_status"] = rho_adjusted(best._status, figures["mohn_rho"])


def _add_profiles(profiles: list[Profile], best: Fit, tables: Tables, figures: Figures) -> None:
    """Add the likelihood profiles that were asked for."""
    tables["profile"] = pd.concat([request.run(best) for request in profiles])


def _add_leave_out(best: Fit, tables: Tables, figures: Figures) -> None:
    """Add a refit without each survey that has data, and how far that moves the last SSB."""
    if refits := without_each_survey(best.model, best._estimates):
        tables["leave_out"] = leave_out_table(best.model.axes.years, refits)
        last = {name: float(refit.series.ssb[-1]) for name, refit in refits.items() if refit.converged}
        figures["leave_out_ssb_change"] = {name: ssb / best.dataset["ssb"].values[-1] - 1 for name, ssb in last.items()}


def _add_jitter(count: int, seed: int, best: Fit, tables: Tables, figures: Figures) -> None:
    """Add `count` fits from scattered starts."""
    tables["jitter"] = pd.DataFrame(surface.jitter(best.model, best._estimates, count, seed))


def _add_hindcast(years: int, best: Fit, tables: Tables, figures: Figures) -> None:
    """Add the predictions of each index in its last `years`, and their MASE."""
    tables["hindcast"] = pd.DataFrame(
        peels.hindcast(best.model, best._estimates, years), columns=peels.Hindcast._fields
    )
    figures["hindcast_mase"] = skill(tables["hindcast"])


def _add_self_test(count: int, seed: int, best: Fit, tables: Tables, figures: Figures) -> None:
    """Add the refits to `count` simulated data sets, and their errors."""
    tables["self_test"] = pd.DataFrame(run_self_test(best.model, best._estimates, count, seed))
    figures["self_test"] = self_test_summary(tables["self_test"])


def _findings(best: Fit, tables: Tables, figures: Figures) -> list[Check]:
    """Judge the residuals and each diagnostic that was run, such as Mohn's rho or the hindcast's MASE, as checks."""
    checks = misfit.misfit_checks(best.model, best.dataset, RUNS_LEVEL)

    def add(name: str, concern: object, detail: str, remedy: str, outcome: str = "warning") -> None:
        checks.append(Check(name, outcome if concern else "ok", detail, remedy=remedy if concern else ""))

    if "retrospective" in tables:
        rho, unsettled = (
            figures["mohn_rho"]["ssb"],
            sorted(set(tables["retrospective"].query("not converged")["peel"])),
        )
        add(
            "retrospective",
            not RHO_RANGE[0] <= rho <= RHO_RANGE[1],
            f"Mohn's rho of SSB is {rho:.3f}.",
            "Look for a change in catchability, M or reporting.",
        )
        if unsettled:
            add(
                "peels",
                True,
                f"Peels {listed(map(str, unsettled))} did not converge, so rho is unreliable.",
                "Ask for fewer peels.",
                "failed",
            )
    if adjusted := figures.get("rho_adjusted_status"):
        ssb_point, f_point = best._status_points or ("", "")
        detail = f"Adjusted for rho, SSB is {adjusted['ssb_ratio']:.0%} of {ssb_point}, "
        detail += f"and F {adjusted['f_ratio']:.0%} of {f_point}"
        ending = ": outside their 90% intervals." if adjusted["outside"] else ": within their 90% intervals."
        add("rho-adjusted status", adjusted["outside"], detail + ending, "Consider advising on the adjusted values.")
    if changes := figures.get("leave_out_ssb_change"):
        name, last = max(changes, key=lambda name: abs(changes[name])), best.timeseries.iloc[-1]
        outside = not last["ssb_lower"] <= last["ssb"] * (1 + changes[name]) <= last["ssb_upper"]
        detail = f"Leaving out {name} moves the last SSB most, by {changes[name]:+.0%}."
        add("leave out", outside, detail, "That is beyond its interval. Look for a conflict between the surveys.")
    for name, unit in (("profile", ["parameter", "value"]), ("hindcast", ["year"]), ("leave_out", ["survey"])):
        if name in tables and (count := len(tables[name].query("not converged").drop_duplicates(unit))):
            add(
                f"{name} fits",
                True,
                f"{count} of the {name}'s fits did not converge.",
                f"Set aside the rows marked so in {name}.csv.",
            )
    if "jitter" in tables:
        gain = best.objective - tables["jitter"]["objective"]
        detail = (
            f"{(gain.abs() <= SAME_OPTIMUM).sum()} of {len(gain)} starts returned to the fit, "
            f"and {(gain > SAME_OPTIMUM).sum()} did better."
        )
        add(
            "jitter",
            gain.max() > SAME_OPTIMUM,
            detail,
            "The fit is not the best optimum. Give better starts, or a simpler selectivity.",
        )
    if figures.get("hindcast_mase"):
        poor = [name for name, error in figures["hindcast_mase"].items() if error > 1]
        add(
            "hindcast",
            poor,
            f"Last year's value predicts better than the model for {listed(poor) or 'no index'}.",
            "Treat forecasts with care.",
        )
    if "self_test" in figures:
        test = figures["self_test"]
        detail = (
            f"{test['converged']:.0%} converged; "
            f"the last year's SSB has a median error of {test['median_ssb_error']:+.1%}."
        )
        add(
            "self-test",
            not (test["converged"] >= 0.9 and abs(test["median_ssb_error"]) < 0.1),
            detail,
            "Fix or simplify what the data barely determine.",
        )
    return checks
