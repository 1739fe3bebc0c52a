"""Which profiles a user has asked for, checked before any fitting, and then run."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from assess.commands.loading import is_same, load
from assess.commands.results import Fit
from assess.diagnostics import surface
from assess.errors import InputError, listed, require_choice
from assess.inference.checks.convergence import Check
from assess.model.model import Model
from assess.model.spec.model_keys import Spec
from assess.results.diagnostic_tables import profile_table

Span = tuple[float, float] | tuple[float, float, int] | None
Profiles = str | Sequence[str] | Mapping[str, Span] | None


def _values(name: str, given: str | Span) -> np.ndarray | None:
    """Return the evenly spaced values of a profile's range, LOW:HIGH or LOW:HIGH:POINTS, or None if none is given."""
    if not given:
        return None
    try:
        low, high, *count = map(float, given.split(":") if isinstance(given, str) else given)
    except (ValueError, TypeError):
        low, high, count = np.nan, np.nan, []
    if not -np.inf < low < high < np.inf or len(count) > 1 or (count and count[0] not in range(2, 201)):
        raise InputError(f"--profile {name}: give its range as LOW:HIGH, or LOW:HIGH:POINTS with 2 to 200 points.")
    return np.linspace(low, high, int(count[0]) if count else surface.PROFILE_POINTS).round(14)


class Profile(NamedTuple):
    """This is a request for a likelihood profile over one parameter, or over one key of the model file."""

    name: str
    values: np.ndarray | None
    """The values to profile at. With None, they are chosen from the estimate and its standard error."""

    def models(self, model: Model) -> dict[float, Model] | None:
        """Check the request, and return the model at each value, or None for an estimated parameter, which is held."""
        entry = next((entry for entry in model.entries if entry.name == self.name and not entry.idle), None)
        if entry is not None and entry.random:
            raise InputError(f"--profile: {self.name} is integrated out, so it cannot be held. Name a fixed effect.")
        if entry is not None and not entry.fixed:
            if self.values is not None and not entry.lower <= self.values[0] <= self.values[-1] <= entry.upper:
                raise InputError(f"--profile {self.name}: keep within its bounds, {entry.lower:g} to {entry.upper:g}.")
            return None
        if entry is None and (self.name.partition(".")[0] not in Spec.model_fields or self.values is None):
            named = [entry.name for entry in model.entries if entry.name and not (entry.random or entry.idle)]
            require_choice(self.name, named, "--profile takes a parameter, or a key of the model file with a range")
        if self.values is None:
            raise InputError(f"--profile {self.name}: it is fixed, so give its range, as in {self.name}=0.1:0.5.")
        if entry is None:
            first, *others = models = [load(model, {self.name: value}) for value in self.values.tolist()]
            if all(is_same(first, other) for other in others):
                raise InputError(f"--profile {self.name}: it has no effect, since a table or another key overrides it.")
            return dict(zip(self.values.tolist(), models))
        if entry.log and self.values[0] <= 0:
            raise InputError(f"--profile {self.name}: its values must be positive.")
        return {value: surface.with_fixed(model, self.name, value) for value in self.values.tolist()}

    def dropped_priors(self, model: Model) -> list[Check]:
        """Warn if the profiled key's values replace a parameter that has a prior."""
        if self.values is None or any(entry.name == self.name for entry in model.entries):
            return []
        kept = load(model, {self.name: self.values[0].item()}).names
        lost = tuple(entry.name for entry in model.free if entry.prior and entry.name not in kept)
        detail = f"The profile over {self.name} leaves out the prior on {listed(lost)}, which the fit has."
        remedy = "To keep the prior, profile that parameter by its own name."
        return [Check("profile priors", "warning", detail, parameters=lost, remedy=remedy)] if lost else []

    def run(self, fit: Fit) -> pd.DataFrame:
        """Refit at each value, and return the table of the objective and its components."""
        model, x = fit.model, fit._estimates
        if (models := self.models(model)) is not None:
            return profile_table(surface.profile_models(self.name, models, dict(zip(model.names, model.natural(x)))))
        values = surface.around_estimate(model, x, fit._covariance, self.name) if self.values is None else self.values
        return profile_table(surface.profile_estimated(model, x, self.name, values))


def profiles_of(model: Model, given: Profiles) -> list[Profile]:
    """Return the profiles that the user asked for, or else the usual ones, each checked against the model."""
    if isinstance(given, Mapping):
        profiles = [Profile(name, _values(name, span)) for name, span in given.items()]
    else:
        texts = surface.usual_profiles(model) if given is None else [given] if isinstance(given, str) else given
        profiles = [Profile(name, _values(name, span)) for name, _, span in (text.partition("=") for text in texts)]
    for profile in profiles:
        profile.models(model)
    return profiles
