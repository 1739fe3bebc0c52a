"""The report of a standardised index."""

import pandas as pd

from assess import plots
from assess.report.page import checks_section, page, verdict_line
from assess.results.cpue import CpueResult


def cpue_report(result: CpueResult) -> str:
    """Return the HTML report of a standardised CPUE index."""
    s = result.summary
    model = (
        f"log(catch / effort + {s['constant']:g}) on {s['rows']:,} rows by {s['method']}. Fixed: "
        f"{', '.join(s['fixed'])}. Random: {', '.join(s['random']) or 'none'}."
    )
    about = (
        "The band is a 95% interval. "
        "A trend in the proportional difference means that nominal catch per effort misleads."
    )
    sections = [
        checks_section(s),
        ("Index", [about, plots.cpue(result), result.index]),
        ("Variances", [pd.DataFrame(result.variances.items(), columns=["term", "variance"])]),
    ]
    if len(result.selection):
        sections.append(
            (
                "Models tried",
                [
                    "Compare AICc only within one method.",
                    result.selection.assign(aicc=result.selection["aicc"].map("{:.2f}".format)),
                ],
            )
        )
    return page(
        "Standardised CPUE", s, [verdict_line(s, "The model converged.", "Do not use this index."), model], sections
    )
