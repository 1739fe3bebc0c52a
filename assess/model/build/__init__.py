"""From a specification to a model: structure on one side, arrays on the other."""

import jax
import numpy as np

from assess.errors import InputError
from assess.limits import check_limit
from assess.model.axes import axes_of
from assess.model.build import curves, fleets, series, stock
from assess.model.build.coverage import coverage
from assess.model.build.draft import Draft, stack
from assess.model.model import Model
from assess.model.parameters import Registry
from assess.model.spec import Spec
from assess.model.structure import Inputs, Observations, Structure


def build(spec: Spec, open_ended: bool = False) -> Model:
    """Build a loaded specification. An `open_ended` model keeps the parameters of years without data."""
    axes = axes_of(spec)
    check_limit("fleets and surveys", len(spec.fleets) + len(spec.surveys), "fleets")
    draft = Draft(spec, axes, Registry(spec.parameters, spec.sexes), open_ended)
    stock.add_biology(draft)
    stock.add_recruitment(draft)
    stock.add_periods(draft)
    stock.add_initial(draft)
    fleets.add_fleets(draft)
    gears = curves.add_curves(draft)
    fleets.add_surveys(draft, gears)
    stock.add_growth(draft)
    stock.add_conversions(draft)
    taken: set[str] = set()
    totals, data = series.add_totals(draft, taken)
    compositions, proportions, sizes = series.add_compositions(draft, taken)
    draft.yearly["coverage"], draft.constants["usual_coverage"] = coverage(axes, totals, compositions)
    entries, fields, declared = draft.registry.finish()

    n_free = len(declared.start)
    check_limit("estimated parameters", n_free, "the model")
    check_limit("predictions times parameters", n_free * (data[0].size + sum(p.size for p in proportions)), "the model")
    report = spec.report
    if report.f_weighting != "none" and report.f_classes is None:
        raise InputError("report.f_weighting: a weighted mean needs `f_classes`. Add it.")
    if report.exploitation == "mature":
        draft.options.add("exploit_mature")
    draft.yearly["weights"] = stack(draft.weights)
    draft.constants.update(
        reported=axes.within(report.f_classes, "report.f_classes") * 1.0, objective_offset=spec.objective_offset
    )
    structure = Structure(
        n_years=len(axes.years),
        n_sexes=axes.n_sexes,
        n_fleets=len(spec.fleets),
        points=tuple(axes.points().tolist()),
        edges=None if axes.edges is None else tuple(axes.edges.tolist()),
        by_size=axes.ages is None,
        pulse=spec.catch_equation == "pulse",
        f_weighting=report.f_weighting if report.f_classes else "maximum",
        spr_percents=tuple(sorted({30, 40, *report.spr})),
        options=frozenset(draft.options),
        **fields,
        **draft.fields,
    )
    observed = Observations(data[0], data[1], np.ones_like(data[1]), data[2], tuple(proportions), tuple(sizes))
    inputs = Inputs(draft.yearly, draft.constants, observed, declared, len(axes.years) - 1)
    return Model(spec, axes, structure, jax.tree.map(np.asarray, inputs), entries, totals, compositions, gears)
