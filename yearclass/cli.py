"""The command line: parse, call, print. The numerical packages load only when a command runs."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from yearclass import advice, demo, reference_points
from yearclass.options import Francis, Input, Laplace, NoReport, Out, Replicates, Seed, Set, Study, changes_of
from yearclass.session import deliver, guarded, say

app = typer.Typer(
    help="Catch-at-age and catch-at-size assessments, and closed-loop simulations that refit them.",
    epilog="Exit status: 0 done; 2 bad input; 3 not converged, with the results written and marked.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

RESUME = "Finished chunks are saved in {}. Run the same command to resume."


def _show_version(wanted: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if wanted:
        from importlib.metadata import version

        print(f"yearclass {version('yearclass')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    # A character that the terminal cannot show must not stop a command.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")


app.command()(demo.demo)


@app.command()
def example(
    name: Annotated[str | None, Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path | None, Argument(metavar="[DIR]")] = None,
) -> None:
    """List the examples, or copy one into a folder to edit."""
    with guarded():
        import assess

        if name is None:
            for key, about in assess.examples().items():
                say(f"{key:18}{about}", indent=18)
        else:
            path = assess.copy_example(name, folder or Path(name))
            files = dict.fromkeys(file for file in (path.with_name("model.toml"), path) if file.exists())
            say(f"Copied. Edit {' or '.join(map(str, files))}")


@app.command()
def convert(source: Input, settings: Set = None, out: Out = Path("yearclass-convert")) -> None:
    """Write any input as model.toml and CSV tables that give the same fit."""
    with guarded():
        import assess

        print(f"Written to {assess.convert(source, out, changes_of(settings))}")


@app.command()
def fit(
    source: Input,
    francis: Francis = False,
    laplace: Laplace = False,
    settings: Set = None,
    out: Out = Path("yearclass-fit"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Fit a stock by maximum likelihood: penalized, or with its random effects integrated out."""
    with guarded():
        import assess

        deliver(
            assess.Fit,
            lambda: assess.fit(source, francis=francis, laplace=laplace, changes=changes_of(settings), seed=seed),
            out,
            no_report,
        )


@app.command()
def sample(
    source: Input,
    draws: Annotated[
        int, Option(min=1, metavar="N", help="For each chain. Unconverged chains go on to four times this.")
    ] = 1000,
    chains: Annotated[int, Option(min=2, metavar="N", help="How many chains.")] = 4,
    francis: Francis = False,
    settings: Set = None,
    out: Out = Path("yearclass-sample"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Draw from a stock's posterior with NUTS."""
    with guarded():
        import assess

        deliver(
            assess.Posterior,
            lambda: assess.sample(
                source, draws=draws, chains=chains, francis=francis, changes=changes_of(settings), seed=seed
            ),
            out,
            no_report,
        )


@app.command()
def diagnose(
    source: Input,
    retro: Annotated[int, Option(min=0, metavar="N", help="Retrospective peels.")] = 5,
    profile: Annotated[
        list[str] | None,
        Option(metavar="NAME[=LOW:HIGH]", help="A parameter or key to profile, or 'none'. Repeat for more."),
    ] = None,
    jitter: Annotated[int, Option(min=0, metavar="N", help="Fits from scattered starts.")] = 10,
    hindcast: Annotated[int, Option(min=0, metavar="N", help="Years of each index to predict.")] = 5,
    self_test: Annotated[int, Option(min=0, metavar="N", help="Simulated data sets to refit.")] = 20,
    no_leave_out: Annotated[bool, Option("--no-leave-out", help="Skip the fits without each survey.")] = False,
    posterior: Annotated[bool, Option("--posterior", help="Compare the peels by posterior medians.")] = False,
    francis: Francis = False,
    laplace: Laplace = False,
    settings: Set = None,
    out: Out = Path("yearclass-diagnose"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Run retrospectives, profiles, jitters, hindcasts, a self-test and residual checks."""
    with guarded():
        import assess

        def compute() -> assess.Diagnostics:
            names = [] if profile == ["none"] else profile or None
            return assess.diagnose(
                source,
                retro=retro,
                profile=names,
                jitter=jitter,
                hindcast=hindcast,
                self_test=self_test,
                posterior=posterior,
                francis=francis,
                laplace=laplace,
                leave_out=not no_leave_out,
                changes=changes_of(settings),
                seed=seed,
            )

        deliver(assess.Diagnostics, compute, out, no_report)


app.command()(advice.forecast)
app.command()(reference_points.reference_points)
app.command()(advice.compare)


@app.command("mse")
def closed_loop(
    study: Study,
    replicates: Replicates = None,
    scenario: Annotated[
        list[str] | None, Option(metavar="NAME", help="A scenario to run, or 'all'. Repeat for more.")
    ] = None,
    procedure: Annotated[
        list[str] | None, Option(metavar="NAME", help="A procedure or family to run. Repeat for more.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Threads. The default is one for each core.")
    ] = None,
    width: Annotated[int | None, Option(min=1, metavar="N", help="Replicates side by side on each device.")] = None,
    settings: Set = None,
    out: Out = Path("yearclass-mse"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Compare management procedures in closed loop. A stopped run resumes."""
    with guarded(RESUME.format(out / "checkpoints")):
        import mse

        def compute() -> mse.Results:
            return mse.run(
                study,
                replicates=replicates,
                scenarios=scenario,
                procedures=procedure,
                changes=changes_of(settings),
                seed=seed,
                checkpoints=out / "checkpoints",
                scheduler=scheduler,
                workers=workers,
                width=width,
            )

        deliver(mse.Results, compute, out, no_report)


@app.command()
def tune(
    study: Study,
    replicates: Replicates = None,
    settings: Set = None,
    out: Out = Path("yearclass-tune"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Tune rules in closed loop: to a target, or for the best under some limits."""
    with guarded():
        import mse

        deliver(
            mse.Tuned,
            lambda: mse.tune(study, replicates=replicates, changes=changes_of(settings), seed=seed),
            out,
            no_report,
        )


@app.command()
def advise(
    study: Study,
    procedure: Annotated[str | None, Option(metavar="NAME", help="The adopted procedure.")] = None,
    data: Annotated[
        str | None, Option(metavar="TABLE", help="New years of data, with a column for each series.")
    ] = None,
    tac: Annotated[float | None, Option(metavar="C", help="The quota now in force.")] = None,
    results: Annotated[
        Path | None, Option(metavar="FILE", help="The results.nc that tested it, to check the new data against.")
    ] = None,
    settings: Set = None,
    out: Out = Path("yearclass-advise"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Set the real quota by an adopted procedure, and check for exceptional circumstances."""
    with guarded():
        import mse

        def compute() -> mse.Advised:
            changes = changes_of(settings)
            return mse.advise(
                study, procedure=procedure, data=data, tac=tac, results=results, changes=changes, seed=seed
            )

        deliver(mse.Advised, compute, out, no_report)


@app.command()
def cpue(
    table: Annotated[str, Argument(metavar="TABLE", help="Logbook records as CSV, TSV or xlsx.")],
    catch: Annotated[str, Option(metavar="COL", help="The column of catch.")],
    effort: Annotated[str, Option(metavar="COL", help="The column of effort.")],
    year: Annotated[str, Option(metavar="COL", help="The column of years.")],
    fixed: Annotated[str, Option(metavar="A,B", help="Fixed factors besides the year.")] = "",
    random: Annotated[str, Option(metavar="C,A:C", help="Random intercepts, and their interactions.")] = "",
    select: Annotated[bool, Option("--select", help="Drop terms by AICc.")] = False,
    constant: Annotated[float, Option(metavar="C", help="Added to catch per effort before the logarithm.")] = 1.0,
    ml: Annotated[bool, Option("--ml", help="Fit by ML, and not by REML.")] = False,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The worksheet, if there are several.")] = None,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark, if the table leaves it unclear.")
    ] = None,
    out: Out = Path("yearclass-cpue"),
    seed: Seed = 0,
    no_report: NoReport = False,
) -> None:
    """Standardise logbook catch per effort into an index, with a linear mixed model."""
    with guarded():
        import assess

        def compute() -> assess.CpueIndex:
            source = {"file": table, "sheet": sheet, "decimal": decimal}
            return assess.standardise_cpue(
                source,
                catch=catch,
                effort=effort,
                year=year,
                fixed=fixed,
                random=random,
                select=select,
                constant=constant,
                reml=not ml,
            )

        deliver(assess.CpueIndex, compute, out, no_report)


def main() -> None:
    """Run the `yearclass` command."""
    # Importing and tracing make millions of lasting objects. Scanning them, now and at exit, costs a second.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    app(prog_name="yearclass")
