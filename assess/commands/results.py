"""The results that users hold. Each adds its report to the tables below it; matplotlib is loaded only for that."""

from assess.results.comparison import ComparisonResult
from assess.results.cpue import CpueResult
from assess.results.crab_forecast import CrabForecastResult
from assess.results.diagnostics import DiagnosticsResult
from assess.results.fit import FitResult
from assess.results.forecast import ForecastResult
from assess.results.posterior import PosteriorResult
from assess.results.stochastic_points import StochasticPointsResult


class Fit(FitResult):
    __doc__ = FitResult.__doc__

    def _report(self) -> str:
        """Return the fit's HTML report."""
        from assess.report.stock import fit_report

        return fit_report(self)


class Posterior(PosteriorResult):
    __doc__ = PosteriorResult.__doc__

    def _report(self) -> str:
        """Return the posterior's HTML report."""
        from assess.report.stock import posterior_report

        return posterior_report(self)


class Diagnostics(DiagnosticsResult):
    __doc__ = DiagnosticsResult.__doc__

    def _report(self) -> str:
        """Return the diagnostics' HTML report."""
        from assess.report.stock import diagnostics_report

        return diagnostics_report(self)


class CpueIndex(CpueResult):
    __doc__ = CpueResult.__doc__

    def _report(self) -> str:
        """Return the index's HTML report."""
        from assess.report.cpue import cpue_report

        return cpue_report(self)


class Forecast(ForecastResult):
    __doc__ = ForecastResult.__doc__

    def _report(self) -> str:
        """Return the forecast's HTML report."""
        from assess.report.advice import forecast_report

        return forecast_report(self)


class CrabForecast(CrabForecastResult, Forecast):
    __doc__ = CrabForecastResult.__doc__

    def _report(self) -> str:
        """Return the OFL's HTML report."""
        from assess.report.advice import crab_report

        return crab_report(self)


class StochasticPoints(StochasticPointsResult):
    __doc__ = StochasticPointsResult.__doc__

    def _report(self) -> str:
        """Return the points' HTML report."""
        from assess.report.stochastic_points import points_report

        return points_report(self)


class Comparison(ComparisonResult):
    __doc__ = ComparisonResult.__doc__

    def _report(self) -> str:
        """Return the comparison's HTML report."""
        from assess.report.advice import comparison_report

        return comparison_report(self)
