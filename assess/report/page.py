"""One offline HTML page from a verdict, paragraphs, tables and figures. All text is escaped."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias, cast

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from assess.plots._canvas import Canvas
from assess.results.base import Summary, short, title_of

Item: TypeAlias = str | pd.DataFrame | Figure
Section = tuple[str, Sequence[Item]]
"""A heading, and its paragraphs, DataFrames and figures."""


def _part(item: Item) -> dict[str, object]:
    if isinstance(item, str):
        return {"text": item}
    if not isinstance(item, pd.DataFrame):
        return {"image": base64.b64encode(cast(Canvas, item)._repr_png_()).decode()}
    marks = item.get("outcome", [""] * len(item))
    cells = [
        [short(v) if isinstance(v, float) else "-" if pd.isna(v) else str(v) for v in row]
        for row in item.itertuples(index=False)
    ]
    return {
        "header": [str(name).replace("_", " ") for name in item.columns],
        "numeric": [t.kind in "fi" for t in item.dtypes],
        "rows": list(zip(marks, cells)),
    }


def checks_section(summary: Summary) -> Section:
    """The checks with their remedies, and the notes on what was assumed."""
    table = pd.DataFrame(summary["checks"])[["name", "outcome", "detail", "remedy"]].rename(columns={"name": "check"})
    return "Checks and assumptions", [
        table if table["remedy"].any() else table.drop(columns="remedy"),
        *summary.get("notes", []),
    ]


def page(kind: str, summary: Summary, verdict: list[str], sections: list[Section]) -> str:
    """The report. The first line of `verdict` stands out."""
    template = jinja2.Environment(autoescape=True).from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    made = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    return template.render(
        title=f"{kind}: {title_of(summary)}",
        good=summary["converged"],
        verdict=verdict,
        sections=[{"heading": heading, "parts": [_part(item) for item in items]} for heading, items in sections],
        footer=f"Made with {made}." + (f" Seed {summary['seed']}." if "seed" in summary else ""),
    )


def verdict_line(summary: Summary, good: str, bad: str) -> str:
    """`good` or `bad`, with the names of the checks that did not pass."""
    names = {
        outcome: [c["name"] for c in summary["checks"] if c["outcome"] == outcome] for outcome in ("failed", "warning")
    }
    if not summary["converged"]:
        return f"{bad} Failed: {', '.join(names['failed'])}."
    return good + (f" Warnings: {', '.join(names['warning'])}." if names["warning"] else " Every check passed.")
