"""A result as it is printed, or shown in a notebook: the answer, then each warning once, then what was assumed."""

import html
import math
import re
import shutil
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, SupportsFloat

import pandas as pd

_NARROWEST, _WIDEST = 60, 120


class Overview(NamedTuple):
    """The `answer` is sentences and tables. The other three are sentences."""

    answer: Sequence[str | pd.DataFrame]
    assumptions: Sequence[str] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def short(value: SupportsFloat | None) -> str:
    """Format a number to about four figures, without an exponent where that is readable. A missing one is a dash."""
    if value is None or math.isnan(number := float(value)):
        return "-"
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e13 else f"{number:.4g}"


def terminal_width() -> int:
    """Return the width that printed lines keep within. With no terminal it is 80."""
    return min(max(shutil.get_terminal_size((80, 24)).columns, _NARROWEST), _WIDEST)


def wrapped(text: str, width: int, indent: str = "") -> str:
    """Break a sentence into lines between its words. A name, a path, and a number with its unit, stay whole."""
    tied = re.sub(r"(?<=\d) (?=(t|kg|lb|s)\b)", "\N{NO-BREAK SPACE}", text)
    lines = textwrap.fill(tied, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def _without_rounding_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with 0 for each number under 1e-10. None of those that an overview shows is truly so small."""
    return table.map(lambda value: 0.0 if isinstance(value, float) and abs(value) < 1e-10 else value)


def _table_text(table: pd.DataFrame, width: int) -> str:
    """Return a table as text. One that is too wide goes on below, with the columns that name its rows repeated."""

    def text(columns: list[int]) -> str:
        return table.iloc[:, columns].to_string(index=False, float_format=short, na_rep="-")

    def is_too_wide(columns: list[int]) -> bool:
        return len(text(columns).partition("\n")[0]) > width

    if table.empty:
        return ""
    two_names = table.shape[1] > 2 and all(kind.kind not in "fiub" for kind in table.dtypes[:2])
    names = [0, 1] if two_names and not is_too_wide([0, 1, 2]) else [0]
    blocks = [names.copy()]
    for column in range(len(names), table.shape[1]):
        if blocks[-1] != names and is_too_wide([*blocks[-1], column]):
            blocks.append(names.copy())
        blocks[-1].append(column)
    return "\n\n".join(map(text, blocks))


def as_text(overview: Overview) -> str:
    """Return an overview in lines that fit the terminal."""
    width = terminal_width()
    answer = "\n".join(
        wrapped(item, width) if isinstance(item, str) else f"\n{_table_text(_without_rounding_errors(item), width)}\n"
        for item in overview.answer
    )
    rest = overview.warnings, [*overview.assumptions, *(f"note: {note}" for note in overview.notes)]
    paragraphs = ["\n".join(wrapped(line, width, "  ") for line in dict.fromkeys(lines)) for lines in rest]
    return re.sub(r"\n{3,}", "\n\n", "\n\n".join([answer, *paragraphs])).rstrip()


def _prose(text: str) -> str:
    """Escape text for HTML, and set each key or command between backticks as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(text))


def as_html(overview: Overview) -> str:
    """Return an overview for a notebook, with its warnings marked and its assumptions folded away."""
    first, *rest = (
        f"<p>{_prose(item)}</p>"
        if isinstance(item, str)
        else _without_rounding_errors(item).to_html(index=False, float_format=short, na_rep="-")
        for item in overview.answer
    )
    style = "border-left: 4px solid #E69F00; padding-left: 0.6em"
    warnings = "".join(f'<p style="{style}">{_prose(line)}</p>' for line in dict.fromkeys(overview.warnings))
    about = "".join(f"<li>{_prose(line)}</li>" for line in dict.fromkeys([*overview.assumptions, *overview.notes]))
    folded = f"<details><summary>Assumptions and notes</summary><ul>{about}</ul></details>" if about else ""
    return f'<div class="tex2jax_ignore mathjax_ignore"><strong>{first}</strong>{"".join(rest)}{warnings}{folded}</div>'
