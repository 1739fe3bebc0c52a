"""Estimators: how managers come to believe what they do about the stock."""

from mse.management.estimators.estimator import Estimator
from mse.management.estimators.noisy import Noisy
from mse.management.estimators.refit import Refit
from mse.management.estimators.survey import Survey

ESTIMATORS: dict[str, tuple[type[Estimator], tuple[str, ...]]] = {
    "perfect": (Noisy, ()),
    "noisy": (Noisy, ("sd", "autocorrelation")),
    "survey": (Survey, ("series",)),
    "refit": (
        Refit,
        ("model", "inherit", "window", "recent_years", "project_recruitment", "project_f", "interim_surveys"),
    ),
}
"""Each form's part, and the keys that it takes beside `bias`."""
