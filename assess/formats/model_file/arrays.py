"""Arrays in the place of tables. They take the model's years and classes as their labels."""

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.model.observations.conversions import AgeingErrorKeys, ReaderKeys
from assess.model.parameters.keys import VariationKeys
from assess.model.spec.axes import axes_of
from assess.model.spec.document import Section, transform
from assess.model.spec.model_keys import Spec
from assess.model.spec.plain_values import as_plain, is_array, unmasked


def _is_bare(value: object) -> bool:
    """Tell whether a value is an array or a list that has no labels of its own."""
    if isinstance(value, pd.Series):
        return isinstance(value.index, pd.RangeIndex) and value.index.start == 0 and value.index.name is None
    has_labels = isinstance(value, pd.DataFrame) or len(getattr(value, "coords", ()))
    return isinstance(value, list) or (is_array(value) and not has_labels)


def _numbers(value: object) -> np.ndarray:
    """Return a bare array as floats."""
    try:
        return np.asarray(unmasked(value), float)
    except (ValueError, TypeError):
        raise InputError(f"{str(value)[:60]} is not a table. Give a file name, a DataFrame or an array.") from None


def _by_year(spec: Spec, keys: Section, values: np.ndarray) -> pd.DataFrame:
    """Return a series' bare array, which is [year] or [year, class], as a table."""
    if spec.years is None:
        raise InputError("an array of data has no years of its own. Give the model's `years`, or a DataFrame.")
    axes = axes_of(spec)
    years, classes = pd.Index(axes.years, name="year"), axes.labels(getattr(keys, "by", None))
    if values.shape not in ((len(years),), (len(years), len(classes))):
        raise InputError(
            f"an array of data has the shape {values.shape}. Give one value for each of the {len(years)} years, or a "
            f"row of {len(classes)} classes for each, with NaN for missing; or else a DataFrame."
        )
    return pd.DataFrame(values, years, ["value"] if values.ndim == 1 else [f"{label:g}" for label in classes])


def _by_age(spec: Spec, values: np.ndarray) -> pd.DataFrame:
    """Return a bare matrix [true age, read age] as a table."""
    ages = range(spec.ages[0], spec.ages[1] + 1) if spec.ages else range(0)
    if values.shape != (len(ages), len(ages)):
        raise InputError(f"an ageing matrix has the shape {values.shape}. Give {len(ages)} rows of {len(ages)} ages.")
    return pd.DataFrame(values, pd.Index(ages, name="age"), list(map(str, ages)))


def with_arrays_labelled(spec: Spec) -> Spec:
    """Return a specification in which each series' `data`, and each ageing matrix, has labels."""

    def labelled(keys: object) -> object:
        if isinstance(keys, AgeingErrorKeys | ReaderKeys) and _is_bare(keys.matrix):
            return keys.replace(matrix=_by_age(spec, _numbers(keys.matrix)))
        if isinstance(keys, VariationKeys) and _is_bare(keys.data):
            return keys.replace(data=as_plain(keys.data))
        if isinstance(keys, Section) and _is_bare(data := getattr(keys, "data", None)):
            return keys.replace(data=_by_year(spec, keys, _numbers(data)))
        return keys

    return transform(spec, labelled)
