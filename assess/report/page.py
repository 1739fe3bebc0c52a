"""One offline HTML page from a verdict, paragraphs, tables and figures. All text is escaped."""

import base64
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import jinja2
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from assess.plots._margins import set_margins
from assess.plots._pictures import pictures
from assess.results.base import Summary, notes_of, short, title_of

Item: TypeAlias = str | pd.DataFrame | Figure
Section = tuple[str, Sequence[Item]]
"""A heading, and its paragraphs, DataFrames and figures."""


class Banner(NamedTuple):
    """A banner is one verdict at the top of a page. Its first line stands out."""

    tone: Literal["good", "warn", "bad", "plain"]
    lines: list[str]


def _prose(text: str) -> Markup:
    """Escape text for HTML, and set each key or command between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _number(value: float, tiny_is_zero: bool) -> str:
    """Format a number for a table. If `tiny_is_zero`, one under 1e-10 is taken for rounding error and shown as 0."""
    return short(0.0 if tiny_is_zero and abs(value) < 1e-10 else value)


def _holds_numbers(column: pd.Series) -> bool:
    """Return whether a column holds numbers, though they may have been rounded into text."""
    return column.dtype.kind in "fi" or bool(column.dropna().astype(str).str.fullmatch(r"[-+]?[0-9.]+%?").all())


def _images(sections: list[Section]) -> Iterator[str]:
    """Lay out and draw the sections' figures, and return them in order as base64 PNGs."""
    figures = [item for _, items in sections for item in items if isinstance(item, Figure)]
    for figure in figures:
        set_margins(figure)
    return (base64.b64encode(picture).decode() for picture in pictures(figures))


def _part(item: Item, images: Iterator[str]) -> dict[str, object]:
    """Return a paragraph, table or figure as the page's template takes it. A figure takes the next of `images`."""
    if isinstance(item, str):
        return {"text": item}
    if not isinstance(item, pd.DataFrame):
        return {"image": next(images)}
    marks = item.get("outcome", [""] * len(item))
    rounded = "parameter" not in item  # only a parameter, such as a catchability, can truly be that small
    cells = [
        [_number(v, rounded) if isinstance(v, float) else "-" if pd.isna(v) else str(v) for v in row]
        for row in item.itertuples(index=False)
    ]
    return {
        "header": [str(name).replace("_", " ") for name in item.columns],
        "numeric": [_holds_numbers(column) for _, column in item.items()],
        "rows": list(zip(marks, cells)),
    }


def checks_section(summary: Summary) -> Section:
    """Return the section that lists the checks with their remedies, and the notes on what was assumed."""
    table = pd.DataFrame(summary["checks"])[["name", "outcome", "detail", "remedy"]].rename(columns={"name": "check"})
    return "Checks and assumptions", [
        table if table["remedy"].any() else table.drop(columns="remedy"),
        *notes_of(summary),
    ]


def page(kind: str, summary: Summary, verdict: list[str], sections: list[Section], more: Sequence[Banner] = ()) -> str:
    """Return a report as one HTML page. `verdict` says whether the run can be trusted, and `more` banners follow it."""
    environment = jinja2.Environment(autoescape=True)
    environment.filters["prose"] = _prose
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    made = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    images = _images(sections)
    return template.render(
        title=f"{kind}: {title_of(summary)}",
        banners=[Banner("good" if summary["converged"] else "bad", verdict), *more],
        sections=[{"heading": name, "parts": [_part(item, images) for item in items]} for name, items in sections],
        footer=f"Made with {made}." + (f" Seed {summary['seed']}." if "seed" in summary else ""),
    )


def verdict_line(summary: Summary, good: str, bad: str, apart: Collection[str] = ()) -> str:
    """Return `good` if the run converged, with any warnings, or else `bad`, with the checks that failed.

    The checks named in `apart` are left out, since they have a banner of their own.
    """
    checks = [check for check in summary["checks"] if check["name"] not in apart]
    names = {outcome: [c["name"] for c in checks if c["outcome"] == outcome] for outcome in ("failed", "warning")}
    if not summary["converged"]:
        return f"{bad} Failed: {', '.join(names['failed'])}."
    return good + (
        f" Warnings: {', '.join(names['warning'])}." if names["warning"] else "" if apart else " Every check passed."
    )
