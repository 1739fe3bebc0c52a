"""The objective of a model that came from GMACS, divided as GMACS divides it."""

import re
from collections import defaultdict

from jax import Array

from assess.inference.describe import by_series
from assess.model.model import Model
from assess.model.observations.growth_data import Increments, TagReturns
from assess.model.stock.sex_ratio import BALANCE

NAME = "gmacs.components"
"""What marks such a model, among its `extra_terms`. It adds no term."""
_NUMBERED = re.compile(r"\.((?:catch|index|size)_\d+)(?:\.|$)")
_LABELS = {Increments.label: "increments", TagReturns.label: "tags", BALANCE: "penalty_sex_ratio"}
_LABELS |= {"deviations in recruitment.female_fraction": "recruit_sex_ratio"}


def components(model: Model, terms: dict[str, Array]) -> dict[str, float]:
    """Return each component after its emphasis. A series' name holds the number that GMACS gives it."""
    by_component, (of_series, others) = defaultdict(float, model.spec.objective_constants), by_series(model, terms)
    for name, term in of_series.items():
        by_component[found[1] if (found := _NUMBERED.search(name)) else name] += float(term.sum())
    for label, term in others.items():
        usual = "penalty_parameter_deviations" if label.startswith("deviations in") else label
        by_component[_LABELS.get(label, usual)] += float(term.sum())
    return dict(sorted(by_component.items()))
