"""The forms of variation in time, and the keys that each takes."""

from assess.errors import InputError
from assess.model.parameters.fixed_variation import Periods, Regression, Threshold, Trend
from assess.model.parameters.keys import VariationKeys
from assess.model.parameters.random_variation import Deviations, Walk
from assess.model.parameters.variation import Variation

_OF_NOISE = ("sd", "emphasis", "random", "from", "until", "afterwards", "effect")
_OF_DEVIATIONS = (*_OF_NOISE, "beforehand", "class_correlation", "persistence")
FORMS: dict[str, tuple[type[Variation], tuple[str, ...]]] = {
    "blocks": (Regression, ("from", "effect")),
    "covariate": (Regression, ("data", "effect")),
    "periods": (Periods, ("years", "forecast_years", "values", "chained")),
    "trend": (Trend, ("values", "midpoint", "spread", "from", "until")),
    "threshold": (Threshold, ("data", "effect", "midpoint")),
    "independent": (Deviations, _OF_DEVIATIONS),
    "ar1": (Deviations, ("autocorrelation", "from_zero", *_OF_DEVIATIONS)),
    "walk": (Walk, (*_OF_NOISE, "steps_at_once")),
}
"""Each form's part, and the keys that it takes."""


def check_keys(keys: VariationKeys, name: str) -> None:
    """Refuse a key that this form of variation does not take."""
    taken = FORMS[keys.form][1]
    if keys.acts == "replaces" and keys.form not in ("periods", "trend"):
        raise InputError(f'{name}.varies.acts: only form = "periods" has values that replace it. Change one of them.')
    if keys.between and (keys.acts or keys.form in ("periods", "trend") or keys.between[0] >= keys.between[1]):
        raise InputError(f"{name}.varies.between: give the lower limit first, for effects that have no `acts`.")
    if keys.afterwards == "mean" and keys.form == "walk":
        raise InputError(f'{name}.varies.afterwards: a walk "holds" or "reverts". Choose one.')
    for field, declared in VariationKeys.model_fields.items():
        key, value = declared.alias or field, getattr(keys, field)
        if value is not None and key not in ("form", "name", "acts", "between", *taken):
            raise InputError(
                f"{name}.varies.{key}: this form takes only {', '.join(taken)}. Remove it, or change `form`."
            )
