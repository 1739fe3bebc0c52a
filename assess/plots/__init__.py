"""Every plot of the reports. Each function returns a matplotlib figure."""

from assess.plots._advice import forecast, kobe, per_recruit
from assess.plots._data import composition_fits, cpue, data_coverage, residual_bubbles, total_fits
from assess.plots._diagnostics import hindcast, jitter, leave_out, profile, retrospective, self_test
from assess.plots._divisions import populations, seasons_and_areas, tag_fits
from assess.plots._lengths import ages_at_size, length_at_age
from assess.plots._long_run import averaged_curves, yield_and_risk
from assess.plots._posterior import predictive_checks, priors, traces
from assess.plots._processes import fishing_at_age, process_residuals, residuals_at_age
from assess.plots._residuals import growth_residuals, index_residuals, yearly_compositions
from assess.plots._sizes import moulting, numbers_at_size
from assess.plots._stock import biology, matrices, selectivity, stock_recruit, timeseries

__all__ = [
    "ages_at_size", "averaged_curves", "biology", "composition_fits", "cpue", "data_coverage", "fishing_at_age",
    "forecast", "growth_residuals", "hindcast", "index_residuals", "jitter", "kobe", "leave_out", "length_at_age",
    "matrices", "moulting", "numbers_at_size", "per_recruit", "populations", "predictive_checks", "priors",
    "process_residuals", "profile", "residual_bubbles",
    "residuals_at_age", "retrospective", "seasons_and_areas", "selectivity", "self_test",
    "stock_recruit", "tag_fits", "timeseries", "total_fits", "traces", "yearly_compositions", "yield_and_risk",
]  # fmt: skip
