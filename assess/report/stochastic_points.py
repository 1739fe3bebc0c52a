"""The report of stochastic reference points."""

from assess import plots
from assess.report.page import Section, checks_section, page, verdict_line
from assess.results.base import short
from assess.results.stochastic_points import StochasticPointsResult


def points_report(result: StochasticPointsResult) -> str:
    """Return the HTML report of the points, the runs and the curves."""
    s, table = result.summary, result.table.rename(columns={"ssb": "median SSB"})
    headline = ", ".join(f"{name} is {short(result.points[name])}" for name in ("Fmsy", "Fp05", "Flim"))
    verdict = [verdict_line(s, "The simulations ran.", "Not reliable: do not use these numbers."), f"{headline}."]
    about = "SSB and catch are medians in the long run at each F. Risk is the share of years with SSB under Blim."
    plotted = (
        "Lines are medians with error in F and no trigger, and bands hold 90% of the years. Points are past years."
    )
    curves = "Grey curves are those of resamples. A share is that of the resamples which a form fits best."
    sections: list[Section] = [
        ("Reference points", [about, table.assign(risk=table["risk"].map("{:.1%}".format, "ignore"))]),
        ("Yield and risk", [plotted, plots.yield_and_risk(result), *s["assumptions"]]),
        ("Stock and recruitment", [curves, plots.averaged_curves(result), result.curve_fits]),
    ]
    return page("Reference points", s, verdict, [*sections, checks_section(s)])
