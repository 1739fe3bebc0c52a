"""The commands that lead from fits to advice."""

import re
from pathlib import Path
from typing import Annotated, cast

from typer import Argument, Option

from yearclass.options import NoReport, Out, Seed, Set, changes_of
from yearclass.session import deliver, guarded

_TARGET = "[FLEET:][YEAR=]"


def _years(option: str, text: str | None, may_count: bool = True) -> int | tuple[int, int] | None:
    """Parse an option's years: `2006:2015` as the first and last year or, if `may_count`, `5` as a count."""
    from assess.errors import InputError

    if text is None or (may_count and text.isdecimal()):
        return None if text is None else int(text)
    if (ends := re.fullmatch(r"(-?\d+):(-?\d+)", text)) is None:
        or_count = ", or a count" if may_count else ""
        raise InputError(f"{option} {text}: write the first and last year as 2006:2015{or_count}.")
    return int(ends[1]), int(ends[2])


def forecast(
    source: Annotated[str, Argument(metavar="INPUT", help="A fit.nc, a posterior.nc, or any input to fit first.")],
    years: Annotated[int, Option(min=1, metavar="N", help="Years after the last estimated one.")] = 3,
    f: Annotated[
        list[str] | None, Option("--f", metavar=f"{_TARGET}F", help="A number, 'present', or a point such as 0.75*F40.")
    ] = None,
    catch: Annotated[
        list[str] | None, Option(metavar=f"{_TARGET}C", help="The directed fleets' landings, in weight.")
    ] = None,
    catch_numbers: Annotated[
        list[str] | None, Option(metavar=f"{_TARGET}N", help="Their landings, in numbers of fish.")
    ] = None,
    ssb: Annotated[list[str] | None, Option(metavar="[YEAR=]B", help="The SSB to leave in the next year.")] = None,
    rule: Annotated[
        str | None, Option(metavar="TABLE", help="A harvest rule, such as '{form=\"forty_ten\", f=0.2}'.")
    ] = None,
    option: Annotated[
        list[str] | None,
        Option(metavar="KIND=VALUE", help="Another catch option: f=, catch=, catch_numbers= or ssb=. Repeat for more."),
    ] = None,
    advice_year: Annotated[int | None, Option(metavar="YEAR", help="The year of the catch options.")] = None,
    limit: Annotated[float | None, Option(metavar="SSB", help="The SSB whose risk is given.")] = None,
    recruitment_years: Annotated[str | None, Option(metavar="A:B", help="Resample recruits from these years.")] = None,
    biology_years: Annotated[str | None, Option(metavar="A:B|N", help="Average the biology of these.")] = None,
    selectivity_years: Annotated[str | None, Option(metavar="A:B|N", help="Average the selectivity of these.")] = None,
    deterministic: Annotated[bool, Option("--deterministic", help="Project the estimates, with no errors.")] = False,
    draws: Annotated[int, Option(min=1, metavar="N", help="Draws of the parameters and process errors.")] = 1000,
    targets: Annotated[str | None, Option(metavar="each|median", help="Which draws meet the targets.")] = None,
    settings: Set = None,
    out: Out = Path("yearclass-forecast"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Project a stock, and table the catch options. A target with no year serves the remaining years."""
    with guarded():
        import assess
        from assess.commands.schedule import parse_targets
        from assess.formats.model_file.changes import toml_value

        def compute() -> assess.Forecast:
            return assess.forecast(
                source,
                years=years,
                f=parse_targets("--f", f),
                catch=parse_targets("--catch", catch),
                catch_numbers=parse_targets("--catch-numbers", catch_numbers),
                ssb=parse_targets("--ssb", ssb),
                rule=None if rule is None else cast(str, toml_value(rule)),
                options=option or (),
                advice_year=advice_year,
                limit=limit,
                recruitment_years=cast(tuple[int, int] | None, _years("--recruitment-years", recruitment_years, False)),
                biology_years=_years("--biology-years", biology_years),
                selectivity_years=_years("--selectivity-years", selectivity_years),
                deterministic=deterministic,
                draws=draws,
                targets=targets,
                changes=changes_of(settings),
                seed=seed,
            )

        deliver(assess.Forecast, compute, out, no_report)


def compare(
    runs: Annotated[list[str], Argument(metavar="RUN...", help="Two or more fit.nc or posterior.nc files.")],
    series: Annotated[
        list[str] | None, Option(metavar="NAME", help="Limit LOO to this series or survey. Repeat for more.")
    ] = None,
    out: Out = Path("yearclass-compare"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Table runs side by side, and overlay their series."""
    with guarded():
        import assess

        deliver(assess.Comparison, lambda: assess.compare_runs(runs, series), out, no_report)
