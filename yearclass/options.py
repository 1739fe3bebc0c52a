"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Input = Annotated[
    str,
    Argument(metavar="INPUT", help="A model or ASAP 3 file, model.cfg, starter.ss, a Lowestoft folder or an example."),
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
