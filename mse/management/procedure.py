"""A management procedure: its keys, and the parts that the loop runs."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

import jax
import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from assess.advice.rules.harvest_control import HarvestControl
from assess.advice.rules.keys import RuleKeys
from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, part
from assess.errors import InputError, require_choice
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.spec.document import Section
from mse.management.collection import DataCollection
from mse.management.estimators import ESTIMATORS, Refit
from mse.management.estimators.estimator import Estimator, EstimatorKeys, EstimatorSetup
from mse.management.implementation import Implementation, ImplementationKeys
from mse.management.observation import SamplingKeys, check_sampling
from mse.operating.keys import ScenarioKeys, UnfishedBasis
from mse.operating.scenario import Operating


class ProcedureKeys(Section):
    """These keys give a management procedure: its data, estimator, harvest control rule, timing and implementation."""

    rule: RuleKeys
    estimator: EstimatorKeys = Field(default_factory=EstimatorKeys)
    optional: bool = False
    family: str | None = None
    interval: PositiveInt = 1
    lag: Annotated[int, Field(ge=1, le=20)] = 1
    burn_in: NonNegativeInt = 0
    data: dict[str, SamplingKeys] = {}
    implementation: ImplementationKeys = Field(default_factory=ImplementationKeys)
    unfished: PositiveFloat | UnfishedBasis | None = None
    unfished_bias: PositiveFloat = 1.0

    def assumed_unfished(self, scenario: ScenarioKeys) -> float | str:
        """Return the unfished biomass that the rule is told: a number, `baseline` or `scenario`."""
        return self.unfished or scenario.assumed_unfished or scenario.unfished.basis


def check_estimator(keys: EstimatorKeys) -> None:
    """Refuse an unknown form of estimator, and keys that its form does not use."""
    require_choice(keys.form, ESTIMATORS, "estimator.form")
    for key in sorted(keys.model_fields_set - {"form", "bias", *ESTIMATORS[keys.form][1]}):
        raise InputError(f"estimator.{key}: the {keys.form} estimator has no use for it. Remove it, or change `form`.")


@part
class Procedure:
    """A management procedure has one part for each stage of the loop: observe, estimate, decide and implement."""

    collection: DataCollection | None
    estimator: Estimator[object]
    control: HarvestControl
    implementation: Implementation
    lag: Static[int]
    assessed: Floats
    """Whether the estimator runs in each year of the projection."""
    burn_in: int
    """In so many first years, the rule is given the true stock."""
    burns_in: Static[bool]

    @classmethod
    def declare(
        cls, keys: ProcedureKeys, operating: Operating, folder: Path, models: dict[str, tuple[Model, Model, Model]]
    ) -> Self:
        """Check a procedure against a scenario, and build its parts. `models` are those of `EstimatorSetup`."""
        scenario, t = operating.spec, np.arange(operating.form.years)
        check_sampling(operating.model, keys.data)
        assessed = (t >= keys.burn_in) & ((t - keys.burn_in) % keys.interval == 0)
        setup = EstimatorSetup(
            keys=keys.estimator,
            operating=operating,
            lag=keys.lag,
            assessed=assessed,
            data=keys.data,
            folder=folder,
            models=models,
        )
        sd = keys.implementation.sd if scenario.implementation_sd is None else scenario.implementation_sd
        estimator = ESTIMATORS[keys.estimator.form][0].declare(setup)
        procedure = cls(
            collection=estimator.collection(setup),
            estimator=estimator,
            control=HarvestControl.declare(keys.rule, keys.assumed_unfished(scenario), keys.unfished_bias),
            implementation=Implementation(sd, scenario.max_f, on_f=keys.implementation.on == "f"),
            lag=keys.lag,
            assessed=assessed,
            burn_in=keys.burn_in,
            burns_in=keys.burn_in > 0,
        )
        return jax.tree.map(np.asarray, procedure)

    def smooth(self) -> Self:
        """Return the same procedure in a form that derivatives pass through, for tuning."""
        return replace(self, collection=self.collection and self.collection.smooth(), estimator=self.estimator.smooth())

    @property
    def refitted(self) -> Parts | None:
        """Return the parts of the model that the estimator refits, or None if it refits none."""
        return self.estimator.parts if isinstance(self.estimator, Refit) else None
