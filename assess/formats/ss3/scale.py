"""SS3's scale of the objective. Its terms differ from the engine's by amounts that the data alone decide."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from jax import Array

from assess.model.model import Model
from assess.model.objective import PRIORS
from assess.model.observations import totals
from assess.model.observations.total_series import TotalSeries
from assess.model.parameters.registry import Entry
from assess.model.parameters.variation import Deviations, Walk
from assess.model.stock import first_year, year_classes

NAME, BALLPARK = "ss3.constants", "ballpark"
"""Its name among a model's `extra_terms`, and that of the survey which holds a ballpark F."""
_LABELS = {PRIORS: "Parm_priors", first_year.EARLY_CATCH: "Equil_catch"}
_LABELS |= dict.fromkeys((year_classes.LABEL, year_classes.CENTRING), "Recruitment")


def _component(series: TotalSeries) -> str:
    if series.kind == "catch":
        return "Catch" if series.spec.part == "landed" else "Discard"
    if series.kind == "ratio":
        return "Mean_body_wt" if str(series.about).startswith("mean") else "Discard"
    return "Size_at_age" if series.kind == "size" else "F_Ballpark" if series.gear == BALLPARK else "Survey"


def _at_prior_mean(entry: Entry) -> float:
    """The engine's penalty there. SS3's is zero."""
    from scipy.stats import beta

    assert entry.prior is not None
    (form, mean, sd, weight), width = entry.prior, entry.upper - entry.lower
    if form != "beta":
        return weight * np.log(sd)
    share = (mean - entry.lower) / width
    size = share * (1 - share) * (width / sd) ** 2 - 1
    return -weight * beta.logpdf(share, share * size, (1 - share) * size)


def _compositions(model: Model, found: dict[str, float]) -> None:
    """A multinomial is measured from a perfect fit, and a Dirichlet-multinomial has its coefficient."""
    from scipy.special import gammaln, xlogy

    seen = model.parts.observed
    for group in model.parts.sampling.compositions:
        observed = np.asarray(group.scored(seen, group.pick(seen.proportions[group.number]))[0])
        size, weight = group.pick(seen.sizes[group.number]), group.pick(group.emphasis[None])
        if group.kind.distribution.dispersion is None:
            own = size * xlogy(observed, observed).sum(axis=-1)
        else:
            own = gammaln(size[..., None] * observed + 1).sum(axis=-1) - gammaln(size + 1)
        found["Length_comp" if group.kind.sized else "Age_comp"] += float(np.sum(own * weight))


def _given_deviations(model: Model) -> float:
    """SS3 penalises recruitment deviations even if none is estimated: the sum of d^2 / (2 sd^2) + b log sd."""
    young = model.parts.year_classes
    if young.penalised or young.ramp is None:
        return 0.0
    values = model.parts.values(model.parts.declared.start)
    sd, bias = float(values[young.noise.sd][0]), np.asarray(young.bias(values))
    deviations, shares = np.asarray(young.from_earliest(values)) + bias, 2 * bias / sd**2
    return young.noise.emphasis.item() * float(np.sum(deviations**2 / (2 * sd**2) + shares * np.log(sd)))


def constants(model: Model) -> dict[str, float]:
    """What each of SS3's components adds to the engine's terms."""
    parts, sd, found = model.parts, model.parts.observed.sd, defaultdict[str, float](float)
    for i, series in enumerate(model.totals):
        if _component(series) == "Catch":
            found["Catch"] -= float(parts.observed.weight[:, i] @ np.log(np.where(sd[:, i] > 0, sd[:, i], 1)))
    _compositions(model, found)
    if isinstance(early := parts.first_year, first_year.FishedEquilibrium):
        found["Equil_catch"] -= float(early.weight @ np.log(early.sd))
    found["Recruitment"] += _given_deviations(model)
    layout = parts.parameters.layout
    for own in (one for one in parts.parameters.variations if isinstance(one, Deviations | Walk)):
        spread = model.entries[layout.of(own.noise.sd).item()].start
        found["Parm_devs"] -= layout.is_free(own.effects).sum() * own.noise.emphasis.item() * np.log(spread)
    found["Parm_priors"] += model.spec.objective_offset - sum(_at_prior_mean(e) for e in model.free if e.prior)
    return found


def with_constants(model: Model) -> Model:
    return replace(model, parts=replace(model.parts, objective_offset=np.asarray(sum(constants(model).values()))))


def components(model: Model, terms: dict[str, Array]) -> dict[str, float]:
    """Under SS3's names. `Recruitment` holds its `Forecast_Recruitment` too."""
    found = constants(model)
    groups = {own.label: "Length_comp" if own.kind.sized else "Age_comp" for own in model.parts.sampling.compositions}
    for series, value in zip(model.totals, terms[totals.LABEL].sum(axis=0)):
        found[_component(series)] += value
    for label in terms.keys() - {totals.LABEL}:
        other = "Parm_devs" if label.startswith(("deviations in", "changes in")) else label
        found[(groups | _LABELS).get(label, other)] += float(terms[label].sum())
    return {name: float(value) for name, value in sorted(found.items())}
