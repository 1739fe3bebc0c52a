"""The arguments and options that several commands share."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Input = Annotated[
    str,
    Argument(
        metavar="INPUT",
        help="A model or ASAP 3 file, model.cfg, starter.ss, gmacs.dat, a Lowestoft folder or an example.",
    ),
]
Study = Annotated[str, Argument(metavar="STUDY", help="A study file, an example's name, a fit.nc or a posterior.nc.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
Seed = Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="Seeds every random draw.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip report.html.")]
Francis = Annotated[bool, Option("--francis", help="Reweight the compositions by Francis's method.")]
Laplace = Annotated[bool, Option("--laplace", help="Integrate out all deviations and yearly F.")]
Replicates = Annotated[int | None, Option(min=1, metavar="N", help="In place of the study's own number.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a dotted key, as in biology.natural_mortality=0.3. Repeat for more."
    ),
]


def changes_of(settings: list[str] | None) -> dict[str, object]:
    """Parse the `--set KEY=VALUE` options into values by dotted key."""
    from assess.formats.model_file.changes import parse_changes

    return parse_changes(settings or [])


def years_in(option: str, text: str | None, may_count: bool = True) -> int | tuple[int, int] | None:
    """Parse an option's years: `2006:2015` as the first and last year or, if `may_count`, `5` as a count."""
    from assess.errors import InputError

    if text is None or (may_count and text.isdecimal()):
        return None if text is None else int(text)
    if (ends := re.fullmatch(r"(-?\d+):(-?\d+)", text)) is None:
        or_count = ", or a count" if may_count else ""
        raise InputError(f"{option} {text}: write the first and last year as 2006:2015{or_count}.")
    return int(ends[1]), int(ends[2])


def numbers_in(option: str, text: str) -> list[float]:
    """Parse an option's numbers, which commas part."""
    from assess.errors import InputError

    try:
        return [float(word) for word in text.split(",") if word.strip()]
    except ValueError:
        raise InputError(f"{option} {text}: give numbers with commas between them, and decimal points.") from None
