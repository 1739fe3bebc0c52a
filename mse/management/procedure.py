"""A management procedure as the parts that the loop runs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from assess.advice.rules.checks import PERIODS
from assess.advice.rules.harvest_control import HarvestControl, SharedControl
from assess.advice.rules.history import CATCH, NO_DATA, DataHistory
from assess.advice.rules.keys import ON_DATA, RuleKeys
from assess.advice.rules.view import PerceivedStock
from assess.backend.arrays import Floats, in_year
from assess.backend.programs import shapes_of
from assess.backend.pytrees import Static, part
from assess.errors import InputError, require_choice
from assess.model.fishery.pattern import FishingPattern
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.spec.document import Function
from mse.management.allocation import Allocation
from mse.management.banking import Banking
from mse.management.collection import DataCollection
from mse.management.decision import Decider
from mse.management.estimators import ESTIMATORS, Refit
from mse.management.estimators.estimator import Estimator, EstimatorSetup, FromRecords
from mse.management.gear_changes import GearChanges
from mse.management.implementation import Implementation
from mse.management.keys import ProcedureKeys
from mse.management.needs import RuleNeeds, needs_of, stated_needs
from mse.management.observation import Monitoring, check_sampling
from mse.management.records import Records, length_series, real_history
from mse.management.timetable import Timetable
from mse.operating.by_year import by_year
from mse.operating.keys import ScenarioKeys
from mse.operating.scenario import Operating

RefitModels = dict[str, tuple[Model, Model, Model]]


@part
class Procedure:
    """A management procedure has one part for each stage of the loop: observe, estimate, decide and implement."""

    collection: DataCollection | None
    """The data for the estimator's model."""
    records: Records | None
    """The data for the rule, or for an estimator that needs only catches and indices."""
    estimator: Estimator[object]
    decider: Decider
    implementation: Implementation
    lag: Static[int]
    assessed: Floats
    """Whether the estimator runs in each year of the projection."""
    fixed_catches: Floats | None
    initial_quota: Floats | None
    """The quota in force in each area. None stands for the true landings of the last year."""
    earlier_catches: Floats | None
    """The catches [lag, area] that a projection takes for the last real years. None stands for the true landings."""
    burn_in: int
    """In so many first years, the rule is given the true stock."""
    burns_in: Static[bool]

    @property
    def control(self) -> HarvestControl:
        """Return the harvest control rule, in a procedure that does not share its loop."""
        assert isinstance(self.decider.control, HarvestControl)
        return self.decider.control

    def with_control(self, control: HarvestControl | SharedControl) -> Self:
        """Return the same procedure with another harvest control rule."""
        return replace(self, decider=replace(self.decider, control=control))

    def with_values(self, names: Sequence[str], values: Floats) -> Self:
        """Return the same procedure with these values of some of its rule's parameters."""
        return self.with_control(self.control.with_values(names, values))

    @property
    def monitoring(self) -> Monitoring | None:
        """Return how the true stock is sampled, or None if the procedure collects no data."""
        return next((kept.monitoring for kept in (self.collection, self.records) if kept is not None), None)

    def smooth(self) -> Self:
        """Return the same procedure in a form that derivatives pass through, for tuning."""
        collection, records = self.collection and self.collection.smooth(), self.records and self.records.smooth()
        return replace(self, collection=collection, records=records, estimator=self.estimator.smooth())

    @property
    def refitted(self) -> Parts | None:
        """Return the parts of the model that the estimator refits, or None if it refits none."""
        return self.estimator.parts if isinstance(self.estimator, Refit) else None


class Declared(NamedTuple):
    """This is a procedure that is set up for one scenario, with what it reads and when."""

    procedure: Procedure
    needs: RuleNeeds
    timetable: Timetable


def declare(keys: ProcedureKeys, operating: Operating, folder: Path, models: RefitModels) -> Declared:
    """Check a procedure against a scenario, and build its parts. `models` are those of `EstimatorSetup`."""
    model, with_discards = operating.model, keys.quota_of == "total_catch"
    check_sampling(model, keys.data)
    timetable = Timetable.of(keys, operating.years, operating.form.populations)
    if timetable.first_year > operating.years[-1] and not keys.burn_in:
        raise InputError(
            f"first_year: the rule would first apply in {timetable.first_year}. Raise the study's `years`."
        )
    is_users = isinstance(keys.rule.form, Function)
    needs = checked_needs(keys, needs_in(keys.rule, model, real_history(model, with_discards) if is_users else NO_DATA))
    setup = EstimatorSetup(
        keys=keys.estimator,
        operating=operating,
        lag=keys.lag,
        assessed=timetable.assessed,
        data=keys.data,
        folder=folder,
        models=models,
        with_discards=with_discards,
        wants_unfished=needs.unfished and keys.unfished == "estimated",
        wants_msy=needs.msy and keys.estimates_msy,
        tagging=keys.tags,
    )
    estimator = ESTIMATORS[keys.estimator.form][0].declare(setup)
    if isinstance(estimator, FromRecords):
        needs = needs.with_series(estimator.series_read)
    collection, records, initial_quota = estimator.collection(setup), None, timetable.initial_quota
    if needs.series or collection is not None or isinstance(estimator, FromRecords):
        lengths = [name for name in needs.series if name in length_series(model)]
        records = Records.declare(model, setup.monitoring(), lengths, timetable.first_year - keys.lag, with_discards)
        check_series(keys, needs, records.real)
        _require_collected(keys, needs, records, model)
    on_real_data = (bool(needs.series) or isinstance(estimator, FromRecords)) and model.has_data
    real = real_history(model, with_discards) if on_real_data else NO_DATA
    if initial_quota is None and on_real_data:
        initial_quota = last_catch(real, needs)
    elif initial_quota is None and with_discards and needs.previous_quota:
        raise InputError("initial_quota: the rule needs the quota in force, of landings and discards. Give it.")
    procedure = Procedure(
        collection=collection,
        records=records,
        estimator=estimator,
        decider=decider_of(keys, operating.spec, timetable),
        implementation=_implementation(keys, operating, timetable),
        lag=keys.lag,
        assessed=timetable.assessed,
        fixed_catches=timetable.fixed_catches if keys.fixed_catches else None,
        initial_quota=initial_quota,
        earlier_catches=reported_catches(real, keys.lag, initial_quota)
        if on_real_data and estimator.is_iterative
        else None,
        burn_in=keys.burn_in,
        burns_in=keys.burn_in > 0 and not needs.series and not isinstance(estimator, FromRecords),
    )
    return Declared(jax.tree.map(np.asarray, procedure), needs, timetable)


def needs_in(rule: RuleKeys, model: Model, data: DataHistory) -> RuleNeeds:
    """Return what a rule reads of a stock with this model and these data."""
    if not isinstance(rule.form, Function):
        return stated_needs(rule)
    return needs_of(rule, data, shapes_of(_any_stock, model.parts))


def _any_stock(parts: Parts) -> PerceivedStock:
    """Return a model's stock in its last year, at its starting values, for the shapes of its arrays."""
    rates = in_year(parts.rates(parts.values(parts.declared.start)), -1)
    pattern = FishingPattern.of(parts.structure, rates, parts.reporting.f_classes)
    return PerceivedStock(pattern, pattern.f_at_age[0], jnp.zeros(()), jnp.zeros(()))


def checked_needs(keys: ProcedureKeys, needs: RuleNeeds) -> RuleNeeds:
    """Add what banking reads to a rule's `needs`, and refuse a procedure that has no estimator to meet them."""
    if keys.banking and keys.banking.suspend_below:
        scale = keys.rule.thresholds
        needs = needs.joined(
            RuleNeeds((), True, unfished=scale == "relative", msy=scale == "msy", previous_quota=False)
        )
    if keys.estimator.form == "none" and (needs.stock or needs.unfished or needs.msy):
        raise InputError(
            "estimator: the rule, its limits or its banking read the stock or its reference points. Give an estimator, "
            "or for `limits_above` name a `limits_index`."
        )
    return needs


def check_series(keys: ProcedureKeys, needs: RuleNeeds, data: DataHistory) -> None:
    """Refuse a series that the `data` lack, and a base period that they cannot fill."""
    if CATCH in needs.series and CATCH not in data:
        raise InputError(
            "the rule or its estimator needs the catch in weight, which not every directed fleet reports. "
            "Give each a `catch` series, with its discards if they count, or give the rule its own number."
        )
    for name in needs.series:
        require_choice(name, [*data.names, *data.lengths], "rule: series")
    given = keys.rule.parameters if keys.rule.form in ON_DATA else {}
    for key in given.keys() & PERIODS:
        first, last = np.asarray(given[key]).tolist()
        if not data.years[0] <= first <= last <= data.adopted_on:
            raise InputError(
                f"rule.{key}: give years that the first quota has data for, {data.years[0]} to {data.adopted_on}."
            )
    if given.get("lengths") in data.names and "linf" in given and "capture_length" not in given:
        raise InputError("rule.capture_length: a series of mean lengths does not show it. Give it.")


def _require_collected(keys: ProcedureKeys, needs: RuleNeeds, records: Records, model: Model) -> None:
    """Refuse a built-in rule that reads a series which has ended."""
    plan, sized = records.monitoring.plan, length_series(model)
    goes_on = {series.name: plan.weight[:, i].any() for i, series in enumerate(model.totals)}
    goes_on |= {name: plan.sizes[series.group][:, series.position].any() for name, series in sized.items()}
    for name in needs.series if keys.rule.form in ON_DATA else ():
        if not goes_on.get(name, True):
            raise InputError(f'rule: {name} is no longer collected. Choose another, or set data."{name}".every.')


def last_catch(real: DataHistory, needs: RuleNeeds) -> np.ndarray:
    """Return the last catch that was reported, which stands for the quota in force if none is given."""
    catches = np.asarray(real.totals)[:, real.names.index(CATCH)] if CATCH in real else np.zeros(0)
    reported = catches[~np.isnan(catches)]
    if not reported.size and needs.previous_quota:
        raise InputError(
            "initial_quota: the rule needs the quota in force, and the data give no catch in weight. Give it."
        )
    return reported[-1:] if reported.size else np.zeros(1)


def reported_catches(real: DataHistory, lag: int, in_force: np.ndarray | None) -> np.ndarray | None:
    """Return the catches [lag, 1] of the last real years, with the quota `in_force` for any that is not reported."""
    if CATCH not in real or in_force is None:
        return None
    catches = np.asarray(real.totals)[np.maximum(len(real.years) - np.arange(lag, 0, -1), 0), real.names.index(CATCH)]
    return np.where(np.isnan(catches), in_force, catches)[:, None]


def decider_of(keys: ProcedureKeys, scenario: ScenarioKeys | None, timetable: Timetable) -> Decider:
    """Build the stage of deciding. With no `scenario`, it is for real data alone."""
    assumed = keys.assumed_unfished(scenario)
    return Decider(
        control=HarvestControl.declare(keys.rule, assumed, keys.unfished_bias),
        first_memory=keys.rule.remember,
        banking=Banking.declare(keys.banking, timetable.managed, keys.rule.thresholds) if keys.banking else None,
        mature_biomass=scenario is not None and scenario.biomass == "mature",
        with_discards=keys.quota_of == "total_catch",
        estimates_unfished=assumed == "estimated",
        estimates_msy=keys.estimates_msy,
    )


def _implementation(keys: ProcedureKeys, operating: Operating, timetable: Timetable) -> Implementation:
    """Build the stage of implementing. A scenario's errors replace the procedure's."""
    scenario, model, years, given = operating.spec, operating.model, operating.years, keys.implementation
    sd = given.sd if scenario.implementation_sd is None else scenario.implementation_sd
    lasting = scenario.implementation_autocorrelation
    lasting = given.autocorrelation if lasting is None else lasting
    if lasting and not sd and scenario.implementation_sd is None and keys.rule.form != "none":
        raise InputError("implementation: its error has an autocorrelation, but no `sd`. Give one.")
    caps = {name: fleet.cap for name, fleet in keys.fleets.items() if fleet.cap is not None}
    directed, changes_gear = operating.form.stock.directed, any(fleet.changes_gear for fleet in keys.fleets.values())
    overcatch = sum(by_year(getattr(scenario, key), years, 0.0, key) for key in ("overcatch", "unreported"))
    is_open = np.isnan(timetable.fixed_catches[:, 0])
    return Implementation(
        sd=sd * is_open,
        autocorrelation=lasting or None,
        overcatch=np.asarray(overcatch),
        max_f=scenario.max_f,
        on_f=given.on == "f",
        with_discards=keys.quota_of == "total_catch",
        allocation=Allocation.declare(keys.allocation, caps, dict(zip(model.spec.fleets, directed)))
        if keys.allocation or caps
        else None,
        gear=GearChanges.declare(keys.fleets, model, years) if changes_gear else None,
    )
