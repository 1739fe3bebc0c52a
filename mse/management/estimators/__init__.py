"""Estimators: how managers come to believe what they do about the stock."""

from mse.management.estimators.estimator import Estimator
from mse.management.estimators.noisy import Noisy
from mse.management.estimators.nothing import NoEstimate
from mse.management.estimators.production import SurplusProduction
from mse.management.estimators.refit import Refit
from mse.management.estimators.survey import Survey

_OF_A_REFIT = "model", "inherit", "updates", "window", "recent_years", "project_recruitment", "project_f"
ESTIMATORS: dict[str, tuple[type[Estimator], tuple[str, ...]]] = {
    "none": (NoEstimate, ()),
    "perfect": (Noisy, ("bias",)),
    "noisy": (Noisy, ("bias", "sd", "autocorrelation")),
    "survey": (Survey, ("bias", "series")),
    "production": (SurplusProduction, ("bias", "series", "shape", "depletion", "r")),
    "refit": (Refit, ("bias", *_OF_A_REFIT, "interim_surveys", "gears", "tags")),
}
"""Each form's part, and the keys that it takes."""
