"""Stochastic reference points as tables and checks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.advice.stochastic.curves import FittedCurves, Pairs
from assess.advice.stochastic.points import Profile
from assess.backend.arrays import Floats
from assess.errors import WARNING, listed
from assess.formats.storage.saved import SUMMARY_FORMAT, jsonable, versions
from assess.inference.checks.convergence import Check
from assess.model.spec.model_keys import Spec
from assess.processes.recruitment.mixed import FORMS
from assess.results.base import Summary, short

RUNS = ("with error", "without error", "with error and trigger")


class Findings(NamedTuple):
    """The three runs, and the points of SSB. The third run has the given `btrigger`, or else MSY Btrigger."""

    with_errors: Profile
    exact: Profile
    ruled: Profile
    yield_of: str
    blim: float
    bpa: float
    msy_btrigger: tuple[float, str]
    """Its value, and its basis in words."""
    btrigger: float | None

    @property
    def precautionary(self) -> Profile:
        """Return the run that gives Fp05."""
        return self.ruled if self.btrigger else self.with_errors


def _points(found: Findings) -> pd.DataFrame:
    """Table each point, with the median SSB and catch and the risk in the run that it comes from."""
    errors, exact, ruled, safe = *found[:3], found.precautionary
    (lower, peak, upper), fp05, of = errors.peak(found.yield_of), safe.f_at_risk(0.05), found.yield_of.replace("_", " ")
    most = 0.0 if safe.risk[0] >= 0.05 else np.inf if np.isnan(fp05) else fp05
    trigger = f"a trigger of {short(found.btrigger)}" if found.btrigger else "no trigger"
    capped = {f: " Capped at Fp05." if f > most else "" for f in (lower, peak, upper)}
    fs = {
        "Fmsy": (min(peak, most), errors, f"The peak of median {of}.{capped[peak]}"),
        "Fmsy_lower": (min(lower, most), errors, f"The lower F with 95% of that peak.{capped[lower]}"),
        "Fmsy_upper": (min(upper, most), errors, f"The upper F with 95% of that peak.{capped[upper]}"),
        "Fmsy_uncapped": (peak, errors, "The peak, whatever its risk."),
        "Fp05": (fp05, safe, f"5% of years are under Blim, with {trigger}. ICES takes it as Fpa."),
    }
    other = ("no_trigger", errors, "no trigger") if found.btrigger else ("Btrigger", ruled, "MSY Btrigger as trigger")
    fs[f"Fp05_{other[0]}"] = other[1].f_at_risk(0.05), other[1], f"The same with {other[2]}."
    fs["F50"] = errors.f_at_risk(0.5), errors, "Half of the years are under Blim, with error in F and no trigger."
    fs["Flim"] = exact.f_at_risk(0.5), exact, "Half of the years are under Blim, with no error in F and no trigger."
    rows = [
        {"reference_point": name, "estimate": f}
        | {amount: run.at(getattr(run, amount)[1], f) for amount in ("ssb", "landings", "total_catch")}
        | {"risk": run.at(run.risk, f), "note": note}
        for name, (f, run, note) in fs.items()
    ]
    levels = {"Blim": (found.blim, "As chosen."), "Bpa": (found.bpa, f"{found.bpa / found.blim:.3g} times Blim.")}
    levels["MSY_Btrigger"] = found.msy_btrigger[0], f"{found.msy_btrigger[1][0].upper()}{found.msy_btrigger[1][1:]}."
    rows += [{"reference_point": name, "estimate": ssb, "note": note} for name, (ssb, note) in levels.items()]
    return pd.DataFrame(rows)


def _profile(name: str, run: Profile) -> pd.DataFrame:
    """Table one run by F: medians, their 5th and 95th percentiles, and the risk."""
    columns = {
        f"{amount}{end}": getattr(run, amount)[row]
        for amount in ("ssb", "landings", "total_catch")
        for row, end in ((1, ""), (0, "_lower"), (2, "_upper"))
    }
    return pd.DataFrame({"run": name, "f": run.f, **columns, "risk": run.risk})


def _curves(fitted: FittedCurves) -> pd.DataFrame:
    """Table curves in the columns that a scenario's `recruitment.set` reads."""
    curve, names = fitted.curve, np.array([form.name for form in FORMS])
    columns = {"alpha": curve.alpha, "beta": curve.beta, "sd": fitted.sd, "autocorrelation": fitted.autocorrelation}
    return pd.DataFrame({"form": names[np.asarray(curve.form)], **columns})


def tables(
    found: Findings, pairs: Pairs, fits: FittedCurves, drawn: FittedCurves, past: Mapping[str, Floats]
) -> dict[str, pd.DataFrame]:
    """Return the tables by their file names, without the suffix."""
    curves, each_form = _curves(drawn), _curves(fits)
    each_form["log_likelihood"] = -len(pairs.years) * (np.log(2 * np.pi * each_form["sd"] ** 2) + 1) / 2
    each_form["share"] = [(curves["form"] == form).mean() for form in each_form["form"]]
    fitted_to = pd.DataFrame({"year": pairs.years, "spawners": pairs.spawners, "recruits": pairs.recruits})
    return {
        "reference_points": _points(found),
        "profiles": pd.concat(map(_profile, RUNS, found[:3]), ignore_index=True),
        "curve_fits": each_form,
        "curves": curves,
        "history": pd.DataFrame(past).merge(fitted_to, how="left"),
    }


def _checks(points: Mapping[str, float], found: Findings, fits: pd.DataFrame, history: pd.DataFrame) -> list[Check]:
    """Warn of points that the runs do not give, and of answers that rest on no data."""
    checks, safe, end = [], found.precautionary, short(found.exact.f[-1])
    if not np.isfinite(found.with_errors.ssb).all():
        checks.append(Check("runs", "failed", "Some runs are not finite.", remedy="Check the fit and its curves."))
    if safe.risk[0] >= 0.05:
        detail = (
            f"With no fishing, {safe.risk[0]:.0%} of years are under Blim. So no F is precautionary, and Fmsy is 0."
        )
        checks.append(Check("risk", "warning", detail, remedy="Check Blim, its unit, and the curves."))
    if lacking := [name for name, value in points.items() if np.isnan(value)]:
        detail = f"{listed(lacking)} could not be found at an F from 0 to {end}."
        checks.append(Check("points", "warning", detail, remedy="Look at the plots, and try a higher --highest-f."))
    if np.diff(found.exact.f)[0] > points["Fmsy_uncapped"] / 4:
        checks.append(Check("grid", "warning", "The grid of F is coarse near Fmsy.", remedy="Raise --f-values."))
    sticks = fits[(fits["form"] == "hockey_stick") & (fits["share"] > 0.2)]
    if np.any(sticks["beta"] >= 0.999 * history["spawners"].max()):
        detail = "The hockey stick's breakpoint is at the highest SSB, so nothing shows where recruitment levels off."
        checks.append(Check("curves", "warning", detail, remedy="Fix it with --breakpoint, or use other curves."))
    ssb = found.with_errors.at(found.with_errors.ssb[1], points["Fmsy"])
    if ssb > 2 * history["ssb"].max():
        detail = f"SSB at Fmsy, {short(ssb)}, is over twice the highest seen. It rests on the curves' shape alone."
        checks.append(Check("extrapolation", "warning", detail, remedy="Compare the answers of single --curves."))
    return checks or [Check("points", "ok", "Every point lies within the grid of F.")]


def summary(
    spec: Spec, found_tables: Mapping[str, pd.DataFrame], found: Findings, inherited: list[Summary], seed: int
) -> Summary:
    """Return `summary.json`'s content. The checks that the fit did not pass are among its own."""
    points = dict(found_tables["reference_points"][["reference_point", "estimate"]].to_numpy())
    checks = _checks(points, found, found_tables["curve_fits"], found_tables["history"])
    if not inherited:
        warned = [note.removeprefix(WARNING) for note in spec.notes if note.startswith(WARNING)]
        checks += [Check("input", "warning", detail) for detail in warned]
    every = [check._asdict() for check in checks]
    every += [check | {"name": f"fit: {check['name']}"} for check in inherited if check["outcome"] != "ok"]
    return jsonable(
        {
            "format": SUMMARY_FORMAT,
            "command": "reference-points",
            "converged": all(check["outcome"] != "failed" for check in every),
            **{key: getattr(spec, key) for key in ("name", "simulated", "notes")},
            "reference_points": points,
            "yield_of": found.yield_of,
            "trigger": found.btrigger,
            "replicates": len(found_tables["curves"]),
            "checks": every,
            "seed": seed,
            "versions": versions(),
        }
    )
