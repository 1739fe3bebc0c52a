"""SS3's scale of the objective. Its terms differ from the engine's by amounts that the data alone decide."""

from collections import defaultdict
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.formats.ss3.samples import GENERALISED
from assess.likelihoods import normal
from assess.likelihoods.normal import Term, Terms
from assess.model.divisions.tags import Tags
from assess.model.model import Model
from assess.model.objective import PRIORS
from assess.model.observations import totals
from assess.model.observations.compositions import Compositions
from assess.model.observations.total_series import TotalSeries
from assess.model.parameters.random_variation import Deviations, Walk
from assess.model.parameters.registry import Entry
from assess.model.parts import Parts
from assess.model.state import State
from assess.model.stock import first_year, year_classes

NAME, BALLPARK = "ss3.constants", "ballpark"
"""Its name among a model's `extra_terms`, and that of the survey which holds a ballpark F."""
REGIME = "ss3.regime"
"""The name among the `extra_terms` of SS3's penalty on the regime of the first equilibrium."""
AUTOCORRELATION, RESIDUAL_SUM = "ss3.autocorrelation", "ss3.residual_sum"
"""Those of its own penalties on autocorrelated recruitment, and on deviations of type 4."""
_REGIME_LABEL, _SUM_LABEL = "regime of the first year", "sum of recruitment deviations"
_AUTOCORRELATION_LABEL = "scale of autocorrelated recruitment"
_LABELS = {PRIORS: "Parm_priors", _REGIME_LABEL: "InitEQ_regime", first_year.EARLY_CATCH: "Equil_catch"}
_LABELS |= dict.fromkeys((year_classes.LABEL, year_classes.CENTRING, year_classes.RECENT), "Recruitment")
_LABELS |= {_AUTOCORRELATION_LABEL: "Recruitment", _SUM_LABEL: "InitEQ_regime"}


def regime_penalty(parts: Parts, state: State) -> Terms:
    """Return (log(`initial.recruitment`) (1 / M - 1/2) / sigmaR)^2 / 2, with the females' M of the middle age."""
    if parts.first_recruitment is None:
        return {}
    m, sigma_r = state.stock.rates.m[0, 0], state.values[parts.year_classes.noise.sd][0]
    if (shares := state.stock.rates.seasons_and_areas.m_shares) is not None:
        m = m * shares[0, 0, 0] / parts.structure.calendar.seasons[0].duration
    mean_age = 1 / m[(len(m) - 1) // 2] - 0.5
    return {_REGIME_LABEL: normal.score(jnp.log(state.values[parts.first_recruitment]) * mean_age / sigma_r, 1.0, 1.0)}


def without_autocorrelation_scale(parts: Parts, state: State) -> Terms:
    """Return what takes log(1 - rho^2) / 2 out of the penalty on each autocorrelated recruitment, as SS3 does."""
    young = parts.year_classes
    if young.noise.autocorrelation is None:
        return {}
    each = -jnp.log1p(-(state.values[young.noise.autocorrelation] ** 2)) / 2
    return {_AUTOCORRELATION_LABEL: Term(each * young.linked(state.values) * young.noise.emphasis, ())}


def residual_sum_penalty(parts: Parts, state: State) -> Terms:
    """Return the squared sum of the deviations from the curve, over the years that are estimated about R0."""
    young, values = parts.year_classes, state.values
    residuals = young.scored(values, state.stock.deviations) * young.with_earlier_about_r0(values)
    return {_SUM_LABEL: normal.barrier(residuals.sum(), 2.0)}


TERMS = {REGIME: regime_penalty, AUTOCORRELATION: without_autocorrelation_scale, RESIDUAL_SUM: residual_sum_penalty}


def _component(series: TotalSeries) -> str:
    """Return the name of the SS3 likelihood component that a series of totals belongs to."""
    if series.kind == "catch":
        return "Catch" if series.spec.part == "landed" else "Discard"
    if series.kind == "ratio":
        return "Mean_body_wt" if str(series.about).startswith("mean") else "Discard"
    return "Size_at_age" if series.kind == "size" else "F_Ballpark" if series.gear == BALLPARK else "Survey"


def _at_prior_mean(entry: Entry) -> float:
    """Return yearclass's penalty for a parameter at its prior's mean, where SS3's is zero. Their gamma priors agree."""
    from scipy.stats import beta

    assert entry.prior is not None
    form, (mean, sd, weight, low, high) = entry.prior[0], entry.prior_values
    if not form.endswith("beta"):
        return 0.0 if form.endswith("gamma") else weight * np.log(sd)
    mean, low, high = np.log([mean, low, high]) if form == "log_beta" else (mean, low, high)
    width, share = high - low, (mean - low) / (high - low)
    size = share * (1 - share) * (width / sd) ** 2 - 1
    return -weight * beta.logpdf(share, share * size, (1 - share) * size)


def _compositions(model: Model, offsets: dict[str, float]) -> None:
    """Add the constants of SS3's composition likelihoods to `offsets`.

    Its multinomial is measured from a perfect fit, and its Dirichlet-multinomial includes the coefficient.
    """
    from scipy.special import gammaln, xlogy

    seen = model.parts.observed
    for group in model.parts.sampling.compositions:
        observed = np.asarray(group.scored(seen, group.pick(seen.proportions[group.number]))[0])
        size, weight = group.pick(seen.sizes[group.number]), group.pick(group.emphasis[None])
        if group.kind.distribution.dispersion is None:
            constant = size * xlogy(observed, observed).sum(axis=-1)
        else:
            constant = gammaln(size[..., None] * observed + 1).sum(axis=-1) - gammaln(size + 1)
        _add_by_series(model, group, constant * weight, offsets)


def _add_by_series(model: Model, group: Compositions, values: Floats, by_component: dict[str, float]) -> None:
    """Add the `values` of a group's samples to the components that their series belong to."""
    members = [series for series in model.compositions if series.group == group.number]
    generalised = group.pick(np.array([[GENERALISED in series.whole for series in members]]))
    by_component["Length_comp" if group.kind.sized else "Age_comp"] += float(np.sum(values * ~generalised))
    if generalised.any():
        by_component["Gen_Size_Comp"] += float(np.sum(values * generalised))


def _given_deviations(model: Model) -> float:
    """Return SS3's penalty on recruitment deviations when none is estimated: the sum of d^2 / (2 sd^2) + b log sd."""
    young = model.parts.year_classes
    if young.penalised or young.ramp is None:
        return 0.0
    values = model.parts.values(model.parts.declared.start)
    sd, bias = float(values[young.noise.sd][0]), np.asarray(young.bias(values))
    deviations, shares = np.asarray(young.from_earliest(values)) + bias, 2 * bias / sd**2
    return young.noise.emphasis.item() * float(np.sum(deviations**2 / (2 * sd**2) + shares * np.log(sd)))


def constants(model: Model) -> dict[str, float]:
    """Return the constant that each of SS3's likelihood components adds to yearclass's terms."""
    parts, sd, offsets = model.parts, model.parts.observed.sd, defaultdict[str, float](float)
    offsets |= model.spec.objective_constants
    for i, series in enumerate(model.totals):
        if _component(series) == "Catch":
            offsets["Catch"] -= float(parts.observed.weight[:, i] @ np.log(np.where(sd[:, i] > 0, sd[:, i], 1)))
    _compositions(model, offsets)
    if isinstance(early := parts.first_year, first_year.FishedEquilibrium):
        offsets["Equil_catch"] -= float(early.weight @ np.log(early.sd))
    offsets["Recruitment"] += _given_deviations(model)
    layout = parts.parameters.layout
    for variation in (way for way in parts.parameters.variations if isinstance(way, Deviations | Walk)):
        spread = model.entries[layout.of(variation.noise.sd).item()].start
        if variation.noise.from_zero and variation.noise.autocorrelation:
            spread *= np.sqrt(1 - model.entries[layout.of(variation.noise.autocorrelation).item()].start ** 2)
        offsets["Parm_devs"] -= (
            layout.is_free(variation.effects).sum() * variation.noise.emphasis.item() * np.log(spread)
        )
    offsets["Parm_priors"] += model.spec.objective_offset - sum(_at_prior_mean(e) for e in model.free if e.prior)
    return offsets


def with_constants(model: Model) -> Model:
    """Return the model with SS3's constants as the offset of its objective, so that the two objectives agree."""
    return replace(model, parts=replace(model.parts, objective_offset=np.asarray(sum(constants(model).values()))))


def components(model: Model, terms: dict[str, Array]) -> dict[str, float]:
    """Return the likelihood components under SS3's names. `Recruitment` holds its `Forecast_Recruitment` too."""
    by_component = constants(model)
    groups = model.parts.sampling.compositions
    for group in groups:
        _add_by_series(model, group, terms[group.label], by_component)
    for series, value in zip(model.totals, terms[totals.LABEL].sum(axis=0)):
        by_component[_component(series)] += value
    if Tags.label in terms:
        by_component["Tag_Data_1"], by_component["Tag_Data_2"] = terms[Tags.label].sum(axis=(1, 2)).tolist()
    for label in terms.keys() - {totals.LABEL, Tags.label, *(group.label for group in groups)}:
        other = "Parm_devs" if label.startswith(("deviations in", "changes in")) else label
        by_component[_LABELS.get(label, other)] += float(terms[label].sum())
    return {name: float(value) for name, value in sorted(by_component.items())}
