"""A stock's history from another assessment's tables. Their numbers are taken as they stand."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from pydantic import NonNegativeInt

from assess.backend.arrays import Floats
from assess.dynamics.advance import grown
from assess.errors import InputError, located
from assess.formats.model_file.loader import load_grid
from assess.formats.model_file.models import model_of
from assess.formats.tables.reading import Reading
from assess.model.model import Model
from assess.model.spec.axes import Axes
from assess.model.spec.document import Section, Source, Table, Years, grid

_NAMES = {"m": "natural_mortality", "catch_weight": "weight"}


class HistoryKeys(Section):
    """These keys give another assessment's estimates by year and age."""

    folder: str = "."
    years: Years
    numbers: Source
    f: Source
    m: Source
    weight: Source
    maturity: Source
    catch_weight: Source = None
    first_age: NonNegativeInt | None = None


class Assessed(NamedTuple):
    """These are another assessment's numbers, F and selectivity, each as [year, sex, age]."""

    numbers: Floats
    f: Floats
    selectivity: Floats


class _Tables:
    """This reads the history's tables onto the stock's years and ages."""

    def __init__(self, history: HistoryKeys, axes: Axes, folder: Path) -> None:
        self.history, self.axes, self.folder = history, axes, folder / history.folder
        self.reading = Reading()
        ages = axes.labels()
        self.younger = int(np.sum(ages < (history.first_age or 0)))
        """How many of the stock's ages come before those of the tables of numbers, F and M."""
        if self.younger > len(ages) - 2:
            raise InputError(f"history.first_age: give an age from {ages[0]:g} to {ages[-2]:g}.")
        self.assessed = replace(axes, ages=ages[self.younger :])

    def read(self, key: str, axes: Axes) -> np.ndarray:
        """Read the table under `key` onto these `axes`, as [year, sex, age]."""
        given = getattr(self.history, key)
        given = {"file": given} if isinstance(given, str) else given
        with located(f"history.{key}"):
            source = {"trim": True, **given} if isinstance(given, dict) else given
            values = load_grid(source, axes, _NAMES.get(key, key), self.folder, self.reading)[0]["values"]
        return np.broadcast_to(values, (len(axes.years), axes.n_sexes, axes.n_classes))

    def rate(self, key: str) -> np.ndarray:
        """Read F or M as [year, sex, age]. The younger ages have no F, and the M of the tables' first age."""
        younger = ((0, 0), (0, 0), (self.younger, 0))
        values = self.read(key, self.assessed)
        return np.pad(values, younger, "edge") if key == "m" else np.pad(values, younger)

    def numbers(self, m: np.ndarray) -> np.ndarray:
        """Read the numbers at age.

        A younger age has those that survive to the next: N[y, a] = N[y + 1, a + 1] exp(M[y, a]).
        """
        years = self.axes.years
        later = replace(self.assessed, years=np.arange(years[0], years[-1] + self.younger + 1))
        numbers = np.pad(self.read("numbers", later), ((0, 0), (0, 0), (self.younger, 0)))
        m = np.pad(m, ((0, self.younger), (0, 0), (0, 0)), "edge")
        for age in reversed(range(self.younger)):
            numbers[:-1, :, age] = numbers[1:, :, age + 1] * np.exp(m[:-1, :, age])
        return numbers[: len(years)]


def read_history(
    with_biology: Callable[[dict[str, Table]], Model], history: HistoryKeys, folder: Path
) -> tuple[Model, Assessed, list[str]]:
    """Return the stock's model with the tables' biology; the tables of numbers, F and selectivity; and notes."""
    model = with_biology(dict.fromkeys(("natural_mortality", "weight", "maturity"), grid([[[1.0]]])))
    axes = model.axes
    if (axes.years[0], axes.years[-1]) != history.years:
        raise InputError(
            "history.years: they differ from the years of `stock`. Leave `years` and data out of that model."
        )
    if model.parts.settling is not None or len(model.structure.calendar.seasons) > 1:
        raise InputError("history: its tables have no seasons, areas, patterns or settlements. Simplify `stock`.")
    if len(model.spec.fleets) > 1 or axes.ages is None or model.parts.selectivity.discarding is not None:
        raise InputError("history: tables of F suit a model by age with one fleet and no discards. Simplify `stock`.")
    tables = _Tables(history, axes, folder)
    m, f = tables.rate("m"), tables.rate("f")
    model = with_biology(
        {"natural_mortality": grid(m), **{key: grid(tables.read(key, axes)) for key in ("weight", "maturity")}}
    )
    if history.catch_weight is not None:
        weight = grid(tables.read("catch_weight", axes))
        model = model_of(
            model.spec.replace(fleets={name: fleet.replace(weight=weight) for name, fleet in model.spec.fleets.items()})
        )
    numbers, peak = tables.numbers(m), f.max(axis=(1, 2))
    notes = tables.reading.report()
    if not peak.any() or not numbers[..., 0].sum(axis=1).all():
        raise InputError("history: F must be positive in some year, and recruits in every year. Check both tables.")
    fished = np.flatnonzero(peak)
    nearest = fished[np.abs(fished[None] - np.arange(len(peak))[:, None]).argmin(axis=1)]
    if len(fished) < len(peak):
        notes.append(
            f"History: F is zero in {axes.years[peak == 0].tolist()}, which take the nearest year's selectivity."
        )
    notes.append(_consistency(axes, numbers, f + m))
    return model, Assessed(numbers, f, f[nearest] / peak[nearest, None, None]), notes


def _consistency(axes: Axes, numbers: np.ndarray, z: np.ndarray) -> str:
    """Return a note on how far the tables are from N[y + 1, a + 1] = N[y, a] exp(-Z[y, a]), for the user to judge."""
    stepped = np.asarray(grown(jnp.asarray(numbers[:-1] * np.exp(-z[:-1])), None))
    gap = np.abs(stepped[..., 1:].sum(axis=(1, 2)) / numbers[1:, :, 1:].sum(axis=(1, 2)) - 1)
    return (
        f"History: the tables' numbers are used as given; one year's survival from them differs from the next year's "
        f"numbers by up to {gap.max():.1%}. Ages above {axes.labels()[-1]:g} are left out, "
        "and that age is a plus group from then on."
    )
