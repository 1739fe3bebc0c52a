"""The command that finds stochastic reference points."""

from pathlib import Path
from typing import Annotated, cast

from typer import Argument, Option

from yearclass.options import NoReport, Out, Seed, Set, changes_of, numbers_in, years_in
from yearclass.session import deliver, guarded


def _ssb_or_word(text: str | None) -> float | str | None:
    """Return an option's text as a number, if it is one."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def reference_points(
    source: Annotated[
        str, Argument(metavar="INPUT", help="A fit.nc, any input to fit, or a folder with n.dat and f.dat.")
    ],
    blim: Annotated[str | None, Option(metavar="B", help="An SSB, or lowest, breakpoint or empirical.")] = None,
    btrigger: Annotated[float | None, Option(metavar="B", help="The SSB below which F is cut, for Fp05.")] = None,
    curves: Annotated[str, Option(metavar="A,B", help="The curves to average.")] = "ricker,beverton_holt,hockey_stick",
    breakpoint: Annotated[str | None, Option(metavar="B|blim", help="Hold the hockey stick's here.")] = None,
    recruitment_years: Annotated[str | None, Option(metavar="A:B", help="Fit the recruits of these years.")] = None,
    exclude_years: Annotated[str, Option(metavar="Y,Y", help="Leave out the recruits of these years.")] = "",
    autocorrelation: Annotated[float | None, Option(metavar="RHO", help="Of recruitment. 0 turns it off.")] = None,
    biology_years: Annotated[str | None, Option(metavar="A:B|N", help="Draw the biology from these: 5.")] = None,
    selectivity_years: Annotated[str | None, Option(metavar="A:B|N", help="Draw selectivity from these: 5.")] = None,
    mean_biology: Annotated[bool, Option("--mean-biology", help="Hold the biology at its mean.")] = False,
    mean_selectivity: Annotated[bool, Option("--mean-selectivity", help="Hold selectivity at its mean.")] = False,
    f_error: Annotated[str, Option(metavar="CV,PHI", help="The error in F, and its autocorrelation.")] = "0.212,0.423",
    ssb_error: Annotated[float, Option(metavar="SD", help="The error in the SSB that meets the trigger.")] = 0.0,
    bpa_sd: Annotated[float, Option(metavar="SD", help="Bpa is Blim exp(1.645 SD).")] = 0.2,
    yield_of: Annotated[str, Option(metavar="landings|total_catch", help="What Fmsy maximises.")] = "landings",
    fbar: Annotated[str | None, Option(metavar="A:B", help="The ages of the mean F.")] = None,
    highest_f: Annotated[float | None, Option(metavar="F", help="The end of the grid of F.")] = None,
    f_values: Annotated[int, Option(metavar="N", help="The size of that grid.")] = 40,
    replicates: Annotated[int, Option(min=1, metavar="N", help="Resamples of the stock-recruit pairs.")] = 1000,
    settings: Set = None,
    out: Out = Path("yearclass-reference-points"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Find Fmsy, its range, Fp05, Flim, Bpa and MSY Btrigger by long simulations, as ICES's EqSim does."""
    with guarded():
        import assess

        def compute() -> assess.StochasticPoints:
            return assess.reference_points(
                source,
                blim=_ssb_or_word(blim),
                btrigger=btrigger,
                curves=curves,
                breakpoint=_ssb_or_word(breakpoint),
                recruitment_years=cast(tuple[int, int], years_in("--recruitment-years", recruitment_years, False)),
                exclude_years=cast(list[int], numbers_in("--exclude-years", exclude_years)),
                autocorrelation=autocorrelation,
                biology_years=years_in("--biology-years", biology_years),
                selectivity_years=years_in("--selectivity-years", selectivity_years),
                mean_biology=mean_biology,
                mean_selectivity=mean_selectivity,
                f_error=cast(tuple[float, float], numbers_in("--f-error", f_error)),
                ssb_error=ssb_error,
                bpa_sd=bpa_sd,
                yield_of=yield_of,
                fbar=cast(tuple[int, int], years_in("--fbar", fbar, False)),
                highest_f=highest_f,
                f_values=f_values,
                replicates=replicates,
                changes=changes_of(settings),
                seed=seed,
            )

        deliver(assess.StochasticPoints, compute, out, no_report)
