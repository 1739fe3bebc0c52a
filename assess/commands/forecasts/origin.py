"""What a forecast starts from, and its assumptions in words."""

import jax
import numpy as np

from assess.advice.forecast import futures
from assess.advice.forecast.projection import ForecastForm, Origin
from assess.advice.forecast.recruitment import CurveAndErrors, FutureRecruitment, is_bias_corrected, past_errors
from assess.advice.reference_points import present, wording
from assess.backend.programs import compiled
from assess.commands.results import Fit, Posterior
from assess.errors import InputError
from assess.formats.model_file.models import model_of
from assess.inference.describe import Description
from assess.model.model import Model
from assess.model.periods import period_of
from assess.model.reporting import ReferencePointKeys
from assess.model.spec.document import validate
from assess.processes.recruitment import Mean
from assess.results import forecast_tables

_present_rates = compiled(0, brief=True)(present.present_rates)


def with_years(model: Model, **chosen: int | tuple[int, int] | None) -> Model:
    """Return the model with other years of biology or selectivity standing for the present, and the same parameters."""
    if not (given := {name: value for name, value in chosen.items() if value is not None}):
        return model
    if "landed_years" in given and not any(fleet.discards or fleet.landed for fleet in model.spec.fleets.values()):
        raise InputError("--landed-years: no fleet of this model discards any fish. Remove it.")
    keys = validate(ReferencePointKeys, dict(model.spec.reference_points) | given, "the forecast")
    return model_of(model.spec.replace(reference_points=keys))


def overfished_ssb(stock: Fit | Posterior, model: Model, centre: Description) -> float | None:
    """Return the overfished SSB, on the same years' biology and selectivity as the forecast's reference points."""
    keys, status = model.spec.reference_points, stock._status
    if status is None or keys.given_limit:
        return keys.given_limit
    if model is stock.model or status.points[0] in keys.given:
        return status.limit
    limit = keys.overfished * float(centre.reference_points.values[status.points[0]])
    return limit if np.isfinite(limit) else None


def origin_of(
    stock: Fit | Posterior,
    model: Model,
    centre: Description,
    form: ForecastForm,
    chosen: tuple[int, int] | None,
    seed: int,
) -> Origin:
    """Gather what the draws are made from: the estimates and their covariance, or a posterior's draws."""
    rows, recruitment = stock._estimates.reshape(-1, len(model.free)), _future_recruitment(model, centre, chosen)
    if form.deterministic:
        return Origin(np.median(rows, axis=0)[None], None, recruitment)
    root = futures.covariance_root(np.nan_to_num(stock._covariance)) if isinstance(stock, Fit) else None
    fixed = _present_rates(model.parts, centre.stock).selectivity if form.fixed_selectivity else None
    return Origin(futures.in_seed_order(rows, seed), root, recruitment, fixed)


def _future_recruitment(model: Model, centre: Description, chosen: tuple[int, int] | None) -> FutureRecruitment:
    """Let recruitment vary about the stock's own curve as it has in the past, or resample it from `chosen` years."""
    parts, recentred = model.parts, model.parts.reporting.recruitment_basis == "period"
    used = np.asarray(present.recruitment_years(parts))
    errors = past_errors(isinstance(centre.stock.curve, Mean), centre.stock, used)
    if chosen is not None:
        if np.shape(chosen) != (2,):
            raise InputError("recruitment_years: give the first and the last year, as in (2006, 2015).")
        period = period_of((chosen[0], chosen[1]), model.axes.years, "--recruitment-years")
        used = np.asarray(parts.timeline.within(period) * parts.year_classes.estimated(parts.timeline.active))
        if not used.any():
            raise InputError("--recruitment-years: no recruitment is estimated in these years. Widen them.")
    recruitment = FutureRecruitment(
        curve=parts.stock_recruit.form,
        given=CurveAndErrors(sd=errors.sd, autocorrelation=errors.autocorrelation),
        mean_years=used,
        bias_correction=float(is_bias_corrected(parts, recentred)),
        recentred=float(recentred),
        resampled=chosen is not None,
    )
    return jax.tree.map(np.asarray, recruitment)


def assumptions(model: Model, form: ForecastForm, chosen: tuple[int, int] | None, sampled: bool) -> list[str]:
    """Return the sentences that state a forecast's recruitment, biology, selectivity, catch and uncertainty."""
    keys, curve = model.spec.reference_points, model.spec.recruitment.curve
    if chosen:
        recruits = f"{'are the mean of' if form.deterministic else 'are resampled from'} {wording.years_text(chosen)}"
    else:
        centre = (
            "the history's mean, and fall in proportion to SSB below the lowest seen" if curve is Mean else "the curve"
        )
        recruits = f"{'follow' if form.deterministic else 'vary as in the past about'} {centre}"
    lines = [
        f"Recruits {recruits}.",
        f"Biology is that of {wording.years_text(keys.biology_years)}, and selectivity that of "
        f"{wording.years_text(keys.selectivity_years)}. The present F is that of {model.axes.years[-1]}.",
        f"Catch is the weight that the directed fleets land, in {forecast_tables.units_of(model)['catch']}.",
    ]
    if not all(model.structure.directed):
        lines[-1] += " The others keep their F."
    if any(fleet.discards or fleet.landed for fleet in model.spec.fleets.values()):
        shares = wording.years_text(keys.landed_years or keys.selectivity_years)
        lines[-1] += f" Total catch adds their dead discards, at the landed shares of {shares}."
    if model.spec.populations:
        apart = "" if chosen or form.deterministic else ", with errors of its own"
        lines[0] += f" Each population has its own recruits{apart}, and the tables give their total."
    if form.redraws_last_recruits:
        lines[0] += f" So do those of {model.axes.years[-1]}, in place of their estimate."
    if model.parts.fleets.at_age and not (form.fixed_selectivity or form.deterministic):
        lines[1] += " But F at age wanders on from that year's, in place of this selectivity (see --fixed-selectivity)."
    if form.deterministic:
        return [*lines, "There is no uncertainty: this is one projection of the estimates."]
    source = "the posterior" if sampled else "the fit's normal approximation"
    met = "by the median draw, so F and catch vary about them" if form.on_median else "in every draw"
    return [*lines, f"{form.draws:,} draws hold {source} and the process errors. Targets are met {met}."]
