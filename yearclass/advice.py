"""The commands that lead from fits to advice."""

from pathlib import Path
from typing import Annotated, cast

from typer import Argument, Option
from typer.models import OptionInfo

from yearclass.options import NoReport, Out, Seed, Set, changes_of, numbers_in, years_in
from yearclass.session import deliver, guarded

_TARGET = "[FLEET:][YEAR=]"
_ICES, _OFL = "Quotas and ICES's table", "The OFL, buffers, caps and allocations"


def _flag(name: str, about: str, panel: str | None = None) -> OptionInfo:
    """Return an option that takes no value."""
    return cast(OptionInfo, Option(name, help=about, rich_help_panel=panel))


def _ices(metavar: str, about: str) -> OptionInfo:
    """Return an option that the help lists under quotas and ICES's table."""
    return cast(OptionInfo, Option(metavar=metavar, help=about, rich_help_panel=_ICES))


def _ofl(metavar: str, about: str) -> OptionInfo:
    """Return an option that the help lists under the OFL."""
    return cast(OptionInfo, Option(metavar=metavar, help=about, rich_help_panel=_OFL))


def forecast(
    source: Annotated[str, Argument(metavar="INPUT", help="A fit.nc, a posterior.nc, or any input to fit first.")],
    years: Annotated[int | None, Option(min=1, metavar="N", help="Years after the last estimated one: 3.")] = None,
    f: Annotated[
        list[str] | None, Option("--f", metavar=f"{_TARGET}F", help="A number, 'present', or a point such as 0.75*F40.")
    ] = None,
    catch: Annotated[
        list[str] | None, Option(metavar=f"{_TARGET}C", help="The directed fleets' landings, in weight.")
    ] = None,
    total_catch: Annotated[
        list[str] | None, Option(metavar=f"{_TARGET}C", help="Their landings plus dead discards, in weight.")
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
        Option(metavar="KIND=VALUE", help="Another row: f=, catch=, total_catch=, catch_numbers=, ssb= or rule=."),
    ] = None,
    advice_year: Annotated[int | None, Option(metavar="YEAR", help="The year of the catch options.")] = None,
    limit: Annotated[float | None, Option(metavar="SSB", help="The SSB whose risk is given.")] = None,
    recruitment_years: Annotated[str | None, Option(metavar="A:B", help="Resample recruits from these years.")] = None,
    biology_years: Annotated[str | None, Option(metavar="A:B|N", help="Average the biology of these.")] = None,
    selectivity_years: Annotated[str | None, Option(metavar="A:B|N", help="Average the selectivity of these.")] = None,
    landed_years: Annotated[str | None, Option(metavar="A:B|N", help="Average the landed share of these.")] = None,
    fixed_selectivity: Annotated[bool, _flag("--fixed-selectivity", "Give selectivity and F no error.")] = False,
    redraw_last_recruits: Annotated[
        bool, _flag("--redraw-last-recruits", "Draw the last year's recruits too.")
    ] = False,
    rule_for: Annotated[
        str, Option(metavar="median|each", help="One quota for all draws, or one for each.")
    ] = "median",
    tac: Annotated[float | None, _ices("C", "The quota in force in the year before the advice year.")] = None,
    last_advice: Annotated[float | None, _ices("C", "The catch that was advised for that year.")] = None,
    quota_of: Annotated[str | None, _ices("landings|total_catch", "What a quota, a cap or a share counts.")] = None,
    ices_table: Annotated[bool, _flag("--ices-table", "Table ICES's catch scenarios.", _ICES)] = False,
    tac_steps: Annotated[str | None, _ices("-20,15", "That table's changes in the TAC, as percentages.")] = None,
    ssb_year: Annotated[str | None, _ices("next|advice", "The year of that table's targets for SSB.")] = None,
    ices_rounding: Annotated[bool, _flag("--ices-rounding", "Round that table by ICES's rules.", _ICES)] = False,
    as_filed: Annotated[bool, _flag("--as-filed", "Follow the model's own forecast file.", _OFL)] = False,
    ofl: Annotated[str | None, _ofl("F", "The F of the overfishing limit, such as F40.")] = None,
    buffer: Annotated[list[str] | None, _ofl("[YEAR=]B", "What multiplies the catch.")] = None,
    p_star: Annotated[float | None, _ofl("P", "The chance of overfishing that gives the buffer.")] = None,
    sigma: Annotated[float | None, _ofl("SD", "The log-scale SD of the OFL, for --p-star.")] = None,
    sigma_growth: Annotated[float, _ofl("RATE", "The share by which it grows each year.")] = 0.0,
    cap: Annotated[list[str] | None, _ofl(f"{_TARGET}C", "The most that a fleet, or all of them, may take.")] = None,
    allocation: Annotated[list[str] | None, _ofl("FLEET:[YEAR=]SHARE", "A fleet's share of the catch.")] = None,
    deterministic: Annotated[bool, Option("--deterministic", help="Project the estimates, with no errors.")] = False,
    draws: Annotated[int | None, Option(min=1, metavar="N", help="Draws of the parameters and process errors.")] = None,
    targets: Annotated[str | None, Option(metavar="each|median", help="Which draws meet the targets.")] = None,
    settings: Set = None,
    out: Out = Path("yearclass-forecast"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Project a stock, and table the catch options. A target with no year serves the remaining years."""
    with guarded():
        import assess
        from assess.commands.forecasts.schedule import parse_targets
        from assess.formats.model_file.changes import toml_value

        def compute() -> assess.Forecast:
            return assess.forecast(
                source,
                years=years,
                f=parse_targets("--f", f),
                catch=parse_targets("--catch", catch),
                catch_numbers=parse_targets("--catch-numbers", catch_numbers),
                total_catch=parse_targets("--total-catch", total_catch),
                ssb=parse_targets("--ssb", ssb),
                rule=None if rule is None else cast(str, toml_value(rule)),
                options=option or (),
                advice_year=advice_year,
                limit=limit,
                recruitment_years=cast(
                    tuple[int, int] | None, years_in("--recruitment-years", recruitment_years, False)
                ),
                biology_years=years_in("--biology-years", biology_years),
                selectivity_years=years_in("--selectivity-years", selectivity_years),
                landed_years=years_in("--landed-years", landed_years),
                fixed_selectivity=fixed_selectivity,
                redraw_last_recruits=redraw_last_recruits,
                rule_for=rule_for,
                tac=tac,
                last_advice=last_advice,
                quota_of=quota_of,
                ices_table=ices_table,
                tac_steps=None if tac_steps is None else numbers_in("--tac-steps", tac_steps),
                ssb_year=ssb_year,
                ices_rounding=ices_rounding,
                as_filed=as_filed,
                ofl=ofl,
                buffer=parse_targets("--buffer", buffer),
                p_star=p_star,
                sigma=sigma,
                sigma_growth=sigma_growth,
                cap=parse_targets("--cap", cap),
                allocation=parse_targets("--allocation", allocation),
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
