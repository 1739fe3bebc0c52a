"""Robustness trials in which indices mislead: hyperstability, catchability creep, bias and autocorrelated errors."""

from typing import Annotated, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.advice.forecast.randomness import normals
from assess.advice.reference_points.present import scatter
from assess.backend.arrays import TINY, Floats, ratio
from assess.backend.pytrees import Static, part
from assess.errors import InputError, located, require_choice
from assess.likelihoods import autoregression
from assess.model.model import Model
from assess.model.spec.document import Correlation, Listed, Section
from assess.model.state import Observations
from mse.operating.by_year import FromYears, by_year, require_projected

FEWEST_RESIDUALS = 5


class IndexFaultKeys(Section):
    """These keys say how some indices, or all, depart from what managers take them to be."""

    series: Annotated[list[str], Listed, Field(min_length=1)] | None = None
    power: PositiveFloat | None = None
    creep: Annotated[float, Field(gt=-0.5, lt=0.5)] | None = None
    creep_from: int | None = None
    bias: FromYears | None = None
    errors: Literal["residuals"] | None = None
    sd: NonNegativeFloat | None = None
    autocorrelation: Correlation | None = None

    @property
    def replaces_errors(self) -> bool:
        """Return whether the errors are AR(1), in place of those that the likelihood assumes."""
        return (self.errors, self.sd, self.autocorrelation) != (None, None, None)

    def chosen(self, model: Model) -> np.ndarray:
        """Mark the model's totals that these keys are for. A series at age may be named as a whole."""
        indices = [series for series in model.totals if series.kind == "index"]
        for name in self.series or ([] if indices else ["an index"]):
            require_choice(name, dict.fromkeys(n for s in indices for n in (s.group, s.name) if n), "series")
        named = self.series or [series.name for series in indices]
        return np.array([s.kind == "index" and (s.name in named or s.group in named) for s in model.totals])


class DrawnFaults(NamedTuple):
    """One replicate's faults. An index is its expectation E times an error, a multiplier and (E / E0)^(power - 1)."""

    multiplier: Floats  # [year, series]
    power: Floats  # [series]
    reference: Array  # [area, series], E0
    errors: Array  # [year, area, series], with an SD of 1
    sd: Array  # [series]
    replaced: Floats  # [series], where those errors serve

    def distortion(self, t: Array, expected: Array) -> Array:
        """Return what multiplies the totals [area, series] that are `expected` in year `t`, apart from their errors."""
        relative = jnp.where((expected > 0) & (self.reference > 0), ratio(expected, self.reference), 1.0)
        return jnp.asarray(self.multiplier)[t][None] * relative ** (self.power[None] - 1)


@part
class IndexFaults:
    """These are a scenario's faults, by series. An SD or an autocorrelation of NaN is left to the residuals."""

    multiplier: Floats
    power: Floats
    sd: Floats
    autocorrelation: Floats
    replaced: Floats
    from_residuals: Static[bool]

    @classmethod
    def declare(cls, given: list[IndexFaultKeys], model: Model, years: np.ndarray, has_residuals: bool) -> Self:
        """Check the keys against the stock's series. Where entries overlap, their effects multiply."""
        count, observed = len(model.totals), (model.parts.observed.weight > 0).sum(axis=0) * has_residuals
        multiplier, power, replaced = np.ones((len(years), count)), np.ones(count), np.zeros(count, bool)
        sd, autocorrelation = np.zeros((2, count))
        for keys in given:
            with located("indices"):
                chosen = _checked(keys, model)
                multiplier[:, chosen] *= (by_year(keys.bias, years, 1.0, "bias") * _creep(keys, years))[:, None]
            power[chosen] *= keys.power or 1.0
            if keys.replaces_errors:
                replaced |= chosen
                sd[chosen], autocorrelation[chosen] = np.array([keys.sd, keys.autocorrelation], float)
        for position in np.flatnonzero(np.isnan(sd + autocorrelation) & (observed < FEWEST_RESIDUALS)):
            raise InputError(
                f"indices: {model.totals[position].name} has fewer than {FEWEST_RESIDUALS} residuals. Give it "
                "both `sd` and `autocorrelation`, or leave it out of `series`."
            )
        return cls(multiplier, power, sd, autocorrelation, replaced, from_residuals=has_residuals)

    def draw(self, key: Array, observed: Observations, expected: Array, reference: Array) -> DrawnFaults:
        """Draw one replicate's errors. They follow on from its last residuals about the history's `expected` totals."""
        sd, correlation = jnp.asarray(self.sd), jnp.asarray(self.autocorrelation)
        shocks, before = normals(key, "index errors", len(self.multiplier), *reference.shape), None
        if self.from_residuals:
            used = jnp.asarray(observed.weight > 0) & self.replaced[None]
            residuals = jnp.log(jnp.where(used, ratio(observed.totals, expected) + TINY, 1.0))
            seen = jax.vmap(scatter, 1)(residuals, used * 1.0)
            sd = jnp.where(jnp.isnan(sd), seen.sd, sd)
            correlation = jnp.where(jnp.isnan(correlation), seen.autocorrelation, correlation)
            years_ago = jnp.argmax(used[::-1], axis=0)
            before = (ratio(residuals[::-1][years_ago, np.arange(len(sd))], sd) * correlation**years_ago)[None]
        errors = autoregression.simulate(shocks, 1.0, correlation[None], before)
        return DrawnFaults(self.multiplier, self.power, reference, errors, sd, self.replaced)


def _checked(keys: IndexFaultKeys, model: Model) -> np.ndarray:
    """Return the totals that one entry is for, and refuse an entry that would do nothing or cannot be carried out."""
    chosen = keys.chosen(model)
    if keys.creep_from is not None and keys.creep is None:
        raise InputError("`creep_from` needs the yearly rate of `creep`. Add it.")
    if keys.model_fields_set <= {"series"}:
        raise InputError("it changes nothing. Give `power`, `creep`, `bias` or `errors`.")
    for series in (series for series, named in zip(model.totals, chosen) if named and series.spec.error == "normal"):
        raise InputError(f"{series.name} has normal errors, and these faults multiply. Leave it out of `series`.")
    return chosen


def _creep(keys: IndexFaultKeys, years: np.ndarray) -> np.ndarray:
    """Return each future year's catchability over that of the history's last. It first rises in `creep_from`."""
    first = max(keys.creep_from or years[0], years[0])
    require_projected(first, years, "creep_from")
    return (1 + (keys.creep or 0.0)) ** np.maximum(years - first + 1, 0)


def past_creep(given: list[IndexFaultKeys], model: Model) -> dict[str, object]:
    """Return the changes that put any creep of past years into the stock's model, which is then refitted with it."""
    years, trends = model.axes.years, dict[str, np.ndarray]()
    for keys in given:
        if keys.creep is None or keys.creep_from is None or keys.creep_from > years[-1]:
            continue
        with located("indices"):
            chosen = keys.chosen(model)
        for series in (series for series, named in zip(model.totals, chosen) if named):
            alone = sum(other.gear == series.gear and other.kind == "index" for other in model.totals) == 1
            steady = not (series.walk or (series.catchability and series.catchability.varies))
            if not (alone and steady and model.has_data) or series.group or series.solved:
                raise InputError(
                    "indices.creep_from: past creep needs a survey with one index and a steady estimated catchability, "
                    f"which {series.name} is not. Give the stock's own model the trend, through `set`."
                )
            trend = np.log1p(keys.creep) * np.maximum(years - keys.creep_from + 1, 0)
            trends[series.gear] = trends.get(series.gear, 0.0) + trend
    return {
        f'surveys."{gear}".catchability.varies': {"form": "covariate", "data": trend.tolist(), "effect": 1.0}
        for gear, trend in trends.items()
    }
