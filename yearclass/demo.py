"""The demo: from a simulated stock's tables to a fit, catch options, and a tuned management procedure."""

from dataclasses import replace
from pathlib import Path

from yearclass.options import NoReport, Out, Seed
from yearclass.session import deliver, guarded, say


def demo(out: Out = Path("yearclass-demo"), seed: Seed = 0, no_report: NoReport = False) -> None:
    """Fit a simulated stock, table its catch options, tune a management procedure and compare it with others."""
    with guarded():
        import assess
        import mse
        from assess.formats.examples import FOLDER
        from assess.results.base import Result
        from mse.study.loading import load_study

        inputs = FOLDER / "demo"  # by name, a folder of the user's could stand in for it
        folders = out / "fit", out / "forecast", out / "tuned", out
        kinds: tuple[type[Result], ...] = assess.Fit, assess.Forecast, mse.Tuned, mse.Results
        for kind, folder in zip(kinds, folders):
            kind._check_folder(folder, not no_report)

        _heading("1. The assessment (yearclass fit)")
        fit = deliver(assess.Fit, lambda: assess.fit(inputs, seed=seed), out / "fit", no_report, quietly=True)

        _heading("2. Catch options (yearclass forecast)")
        deliver(assess.Forecast, lambda: assess.forecast(fit, f="F40", seed=seed), out / "forecast", no_report, True)

        _heading("3. A rule on the survey, tuned for 60% of healthy years (yearclass tune)")
        tuned = deliver(mse.Tuned, lambda: mse.tune(inputs, seed=seed), out / "tuned", no_report, quietly=True)

        _heading("4. That rule beside others, in closed loop (yearclass mse)")
        study = load_study(inputs)
        study = replace(study, spec=study.spec.replace(tuned=tuned))
        deliver(mse.Results, lambda: mse.run(study, seed=seed), out, no_report, quietly=True)

        _heading("What to open")
        for about, folder in zip(("The assessment", "Catch options", "The tuning", "The comparison"), folders):
            print(f"{about + ':':16}{folder / ('summary.json' if no_report else 'report.html')}")
        print("\nFor your own stock, copy these inputs and replace their tables:\n  yearclass example demo my-stock")


def _heading(text: str) -> None:
    """Print the heading of one step."""
    print()
    say(f"== {text}")
    print(flush=True)
