"""The keys of a management procedure. Each stage of the loop holds those of its own section."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from assess.advice.rules.keys import RuleKeys
from assess.errors import InputError, require_choice
from assess.model.spec.document import Fraction, Section
from mse.management.banking import BankingKeys
from mse.management.estimators import ESTIMATORS
from mse.management.estimators.estimator import EstimatorKeys
from mse.management.gear_changes import FleetMeasureKeys
from mse.management.implementation import ImplementationKeys
from mse.management.observation import SamplingKeys
from mse.management.tagging import TaggingKeys
from mse.operating.keys import ScenarioKeys, UnfishedBasis

ByArea = NonNegativeFloat | list[NonNegativeFloat]


class ProcedureKeys(Section):
    """These keys give a management procedure: its data, estimator, harvest control rule, timing and implementation."""

    rule: RuleKeys
    estimator: EstimatorKeys = Field(default_factory=EstimatorKeys)
    optional: bool = False
    family: str | None = None
    interval: PositiveInt = 1
    lag: Annotated[int, Field(ge=1, le=20)] = 1
    burn_in: NonNegativeInt = 0
    first_year: int | None = None
    initial_quota: ByArea | None = None
    fixed_catches: dict[int, ByArea] = {}
    quota_of: Literal["landings", "total_catch"] = "landings"
    allocation: dict[str, Fraction] = {}
    fleets: dict[str, FleetMeasureKeys] = {}
    banking: BankingKeys | None = None
    data: dict[str, SamplingKeys] = {}
    tags: TaggingKeys | None = None
    implementation: ImplementationKeys = Field(default_factory=ImplementationKeys)
    unfished: PositiveFloat | UnfishedBasis | Literal["estimated"] | None = None
    unfished_bias: PositiveFloat = 1.0
    msy: Literal["true", "estimated"] | None = None

    def assumed_unfished(self, scenario: ScenarioKeys | None) -> float | str:
        """Return the unfished biomass that the rule is told: a number, `baseline`, `scenario` or `estimated`."""
        if self.unfished or self.estimator.form == "production" or scenario is None:
            return self.unfished or "estimated"
        return scenario.assumed_unfished or scenario.unfished.basis

    def outline(self) -> dict[str, object]:
        """Return what results keep of the procedure, by which `advise` can tell whether it is still the same."""
        form, timing = getattr(self.rule.form, "name", self.rule.form), {"lag": self.lag, "interval": self.interval}
        return {"form": form, "parameters": self.rule.parameters, "estimator": self.estimator.form, **timing}

    @property
    def estimates_msy(self) -> bool:
        """Return whether the rule's Fmsy, SSBmsy and MSY are its estimator's, and not the true ones."""
        by_default = self.unfished == "estimated" or self.estimator.form == "production"
        return by_default if self.msy is None else self.msy == "estimated"


def check_estimator(keys: ProcedureKeys) -> None:
    """Refuse an unknown form of estimator, keys that its form does not use, and points that it cannot estimate."""
    form = keys.estimator.form
    require_choice(form, ESTIMATORS, "estimator.form")
    for key in sorted(keys.estimator.model_fields_set - {"form", *ESTIMATORS[form][1]}):
        raise InputError(f"estimator.{key}: the {form} estimator has no use for it. Remove it, or change `form`.")
    if keys.tags is not None and form != "refit":
        raise InputError(f"tags: the {form} estimator has no use for them. Remove them, or use `refit`.")
    for key in (key for key in ("unfished", "msy") if getattr(keys, key) == "estimated"):
        if form not in ("refit", "production", "none"):
            raise InputError(f"{key}: the {form} estimator gives no reference points. Use `refit` or `production`.")
    if form == "production" and (keys.rule.f_unit not in (None, "Fmsy") or keys.msy == "true"):
        raise InputError('a production model\'s F is a harvest rate of its own biomass. Use its own f_unit = "Fmsy".')
