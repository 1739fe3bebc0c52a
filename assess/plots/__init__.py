"""Every plot of the reports. Each function returns a matplotlib figure."""

from assess.plots._data import composition_fits, cpue, data_coverage, residual_bubbles, total_fits
from assess.plots._diagnostics import hindcast, jitter, profile, retrospective, self_test
from assess.plots._posterior import priors, traces
from assess.plots._processes import fishing_at_age, process_residuals, residuals_at_age
from assess.plots._stock import kobe, matrices, selectivity, stock_recruit, timeseries

__all__ = [
    "composition_fits", "cpue", "data_coverage", "fishing_at_age", "hindcast", "jitter", "kobe", "matrices", "priors",
    "process_residuals", "profile", "residual_bubbles", "residuals_at_age", "retrospective", "selectivity",
    "self_test", "stock_recruit", "timeseries", "total_fits", "traces",
]  # fmt: skip
