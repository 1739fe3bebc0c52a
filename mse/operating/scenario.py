"""A scenario, checked against its stock and made ready to run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from assess.advice.forecast.recruitment import unestimated_years
from assess.advice.reference_points import wording
from assess.advice.reference_points.present import fishery_years, open_years
from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.errors import InputError, listed
from assess.formats.model_file.models import is_from_gmacs
from assess.limits import check_limit
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.state import Population
from mse.operating.by_year import by_year
from mse.operating.conditioning import Conditioning
from mse.operating.generate import Truth, past_of
from mse.operating.history import Assessed
from mse.operating.index_faults import IndexFaults
from mse.operating.interim_year import InterimYear
from mse.operating.keys import ScenarioKeys
from mse.operating.mixing import mixing_matrix
from mse.operating.processes.bootstrap import Bootstrap
from mse.operating.processes.continued import ContinuedVariation
from mse.operating.processes.growth import VaryingGrowth
from mse.operating.processes.mortality import VaryingMortality
from mse.operating.processes.process import Process
from mse.operating.processes.sex_ratio import SexRatio
from mse.operating.processes.state_space import SurvivalErrors, WanderingSelectivity
from mse.operating.recruit_settings import future_recruitment
from mse.operating.regimes import Regime
from mse.operating.true_tags import TrueTags
from mse.operating.world import WorldForm


@compiled(0, brief=True)
def _past_of(parts: Parts, future: Parts, tables: Assessed | None, x: Floats) -> tuple[Population, Array, Array]:
    """Return the history, the years that give the directed fleets' pattern, and those in which they fished."""
    past = past_of(parts, tables, x)
    return past, fishery_years(future, past), open_years(future, past)


class Operating(NamedTuple):
    """This is an operating model: a scenario that is checked and ready to run."""

    spec: ScenarioKeys
    conditioning: Conditioning
    truth: Truth
    populations: list[str]
    past: Population
    """The history at the central parameters."""
    notes: list[str]

    @property
    def form(self) -> WorldForm:
        """Return the settings that fix the shapes and the compiled code of the scenario's worlds."""
        return self.truth.form

    @property
    def model(self) -> Model:
        """Return the model of the true stock."""
        return self.conditioning.model

    @property
    def years(self) -> np.ndarray:
        """Return the calendar years of the projection."""
        return self.model.axes.years[-1] + 1 + np.arange(self.form.years)


def prepare(scenario: ScenarioKeys, conditioning: Conditioning, years: int, folder: Path) -> Operating:
    """Check a scenario against its stock, and gather its settings."""
    model, populations = conditioning.model, scenario.populations or ["all"]
    check_limit("populations", len(populations), "populations")
    check_limit("projection years", scenario.unfished.years, "unfished.years")
    if len(set(populations)) < len(populations) or (len(populations) > 1 and "all" in populations):
        raise InputError("populations: give each its own name, and call none of them 'all'.")
    if conditioning.has_history and (len(populations) > 1 or scenario.start_spr):
        raise InputError("several populations, and `start_spr`, need a stock with known values and no data or history.")
    if model.spec.populations and len(populations) > 1:
        raise InputError("populations: the stock's own model has `[populations]`. Keep those or these.")
    if model.spec.stages and len(populations) > 1:
        raise InputError("populations: several take no stock with `[stages]`. Remove one of the two.")
    if scenario.unfished.skip >= scenario.unfished.years:
        raise InputError("unfished.skip: it covers all of unfished.years. Lower it.")
    form, parts = _form(scenario, conditioning, years, len(populations)), model.parts
    future, centre = replace(parts, structure=form.stock), conditioning.draws.mean(axis=0)
    past, pattern, was_open = _past_of(parts, future, conditioning.history, centre)
    notes = [*conditioning.notes, *_fishery_notes(model, form, np.asarray(pattern), bool(was_open[-1]))]
    calendar = model.axes.years[-1] + 1 + np.arange(years)
    truth = Truth(
        form=form,
        parts=parts,
        draws=conditioning.draws,
        root=conditioning.root,
        tables=conditioning.history,
        mixing=mixing_matrix(scenario.mixing, len(populations)),
        interim_year=None if scenario.interim_year is None else InterimYear.declare(scenario.interim_year, model),
        start_spr=scenario.start_spr or 1.0,
        recruitment=future_recruitment(scenario.recruitment, form, model, past, folder, notes),
        processes=tuple(_processes(scenario, model, form, past, notes)),
        regime=None if scenario.regime is None else Regime.declare(scenario.regime, calendar),
        index_faults=IndexFaults.declare(scenario.indices, model, calendar, model.has_data)
        if scenario.indices
        else None,
        reported_share=_reported_share(scenario, calendar),
        tags=TrueTags.declare(scenario.tags, model),
    )
    if scenario.regime:
        notes.append("A `regime` leaves the true SSBmsy, Fmsy and unfished biomass as they would be without it.")
    truth = jax.tree.map(np.asarray, truth)
    return Operating(
        spec=scenario, conditioning=conditioning, truth=truth, populations=populations, past=past, notes=notes
    )


def _reported_share(scenario: ScenarioKeys, years: np.ndarray) -> np.ndarray | None:
    """Return the share of each year's catch that is in the data, or None if all of it always is."""
    overcatch, unreported = (by_year(getattr(scenario, key), years, 0.0, key) for key in ("overcatch", "unreported"))
    if max(overcatch.max(), unreported.max()) > 3:
        raise InputError("`overcatch` and `unreported` are fractions of the quota. Write 10% as 0.1.")
    return (1 + overcatch) / (1 + overcatch + unreported) if unreported.any() else None


def _form(scenario: ScenarioKeys, conditioning: Conditioning, years: int, populations: int) -> WorldForm:
    """Gather the settings that fix the shapes and the compiled code of a scenario's worlds."""
    parts, keys, lag = conditioning.model.parts, conditioning.model.spec.recruitment, scenario.recruitment.lag
    fitted = parts.structure
    directed = fitted.directed if scenario.undirected == "held" else (True,) * fitted.n_fleets
    from_model = conditioning.has_history and conditioning.history is None
    return WorldForm(
        stock=replace(fitted, lag=fitted.lag if lag is None else lag, directed=directed),
        years=years,
        populations=populations,
        unestimated_years=unestimated_years(parts) if from_model else 0,
        own_baseline=conditioning.has_history or bool(keys.r0 or keys.ssb0),
        has_history=conditioning.has_history,
        mature_biomass=scenario.biomass == "mature",
        unfished_years=scenario.unfished.years,
        unfished_skip=scenario.unfished.skip,
        unfished_median=scenario.unfished.statistic == "median",
    )


def _processes(
    keys: ScenarioKeys, model: Model, form: WorldForm, past: Population, notes: list[str]
) -> Iterator[Process]:
    """Yield a scenario's processes in the order in which they act. A later one replaces what an earlier one set."""
    varies = bool(model.parts.parameters.variations)
    if keys.variation == "continued":
        if not varies or keys.history:
            raise InputError(
                "variation: it needs a stock whose own model has a parameter, other than F, that `varies`. Remove it."
            )
        if model.parts.lengths and model.parts.lengths.growth.is_by_cohort:
            raise InputError("variation: lengths that are carried `by_cohort` cannot be continued. Remove it.")
        if model.axes.n_sexes == 2 and is_from_gmacs(model):
            raise InputError(
                "variation: GMACS's SDs of the sex ratio and the females' F are penalties, and not how much those "
                "vary. Remove it; or convert the model, give them their SDs, and take out its `extra_terms`."
            )
        yield ContinuedVariation()
    elif varies:
        notes.append(
            'What varies in time in the stock\'s model stays as at present. Set variation = "continued" to go on.'
        )
    if model.spec.recruitment.autocorrelation and keys.recruitment.autocorrelation is None and not keys.history:
        notes.append("The model's own autocorrelation of recruitment is not used. Set `recruitment.autocorrelation`.")
    if keys.process_errors and not keys.history:
        if model.parts.fleets.at_age:
            yield WanderingSelectivity()
        if model.parts.survivors is not None:
            yield SurvivalErrors()
        notes += wording.survival_note(model)
    if keys.bootstrap:
        yield Bootstrap.declare(keys.bootstrap, model.axes, past)
    if keys.mortality:
        yield VaryingMortality.declare(keys.mortality, model, past, notes)
    if keys.growth and model.parts.lengths:
        raise InputError("growth: the stock's own [lengths] give its growth. Let those parameters vary instead.")
    if keys.growth:
        yield VaryingGrowth.declare(keys.growth, model.axes, past, form.has_history)
    if keys.sex_ratio:
        yield SexRatio.declare(keys.sex_ratio, form, past)


def _fishery_notes(model: Model, form: WorldForm, pattern: np.ndarray, was_open: bool) -> list[str]:
    """Return notes on what a user might not expect of the future fishery."""
    notes, structure = wording.closure_note(model, pattern), form.stock
    if form.has_history and not was_open:
        notes.append("The last year's catch counts as zero, so no limit on change holds the first quota.")
    if not all(structure.directed):
        held = [name for name, fleet in model.spec.fleets.items() if not fleet.directed]
        notes.append(
            f"Undirected fleets keep their F, whatever the rule: {listed(held)}. Quota and yield leave them out."
        )
        notes += wording.undirected_note(model)
    if structure.yield_weights != structure.landed_weights:
        notes.append("Yield and the true MSY are in the fleets' own weights. The fit's MSY is in `yield_weight`.")
    return notes
