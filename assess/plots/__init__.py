"""Every plot of the reports. Each function returns a matplotlib figure."""

from assess.plots._data import composition_fits, cpue, data_coverage, residual_bubbles, total_fits
from assess.plots._diagnostics import hindcast, jitter, profile, retrospective, self_test
from assess.plots._posterior import priors, traces
from assess.plots._stock import kobe, matrices, selectivity, stock_recruit, timeseries

__all__ = [
    "composition_fits", "cpue", "data_coverage", "hindcast", "jitter", "kobe", "matrices", "priors", "profile",
    "residual_bubbles", "retrospective", "selectivity", "self_test", "stock_recruit", "timeseries", "total_fits",
    "traces",
]  # fmt: skip
