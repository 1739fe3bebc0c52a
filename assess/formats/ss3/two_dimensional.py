"""SS3's two-dimensional selectivity as the `deviations` of a curve."""

import numpy as np

from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.parameters import SS3Parameters
from assess.formats.ss3.selectivity_lines import TwoDimensional
from assess.model.spec.document import Keys

_OUTSIDE = {0: None, 1: "holds", 3: "mean"}
_WHAT = "two-dimensional selectivity"


def deviation_keys(data: DataFile, parameters: SS3Parameters, row: TwoDimensional) -> list[Keys]:
    """Return the keys of the deviations of each run of classes that share a sigma.

    SS3 multiplies selectivity by exp(sigma d), and gives d the SD sigma too. So the SD here is sigma squared.
    """
    sigmas, correlations = ([parameters.constant(line) for line in lines] for lines in (row.sigmas, row.correlations))
    sigma = np.array(sigmas)[np.arange(len(row.classes)).clip(max=len(sigmas) - 1)]
    _refuse_the_rest(data, parameters, row, sigma)
    parameters.add_constant(
        "Parm_devs", 12, _years_with_data(data, row) * np.log(np.sqrt(2 * np.pi) * np.abs(sigma)).sum()
    )
    if not parameters.phases.is_on(row.phase):
        parameters.refuse(
            row.deviations is not None and row.deviations.any(), f"{_WHAT} that is fixed at the par file's"
        )
        return []
    labels = np.array(row.classes) if row.by == "age" else data.edges[np.array(row.classes) - 1]
    effects = np.zeros((len(row.years), len(sigma))) if row.deviations is None else row.deviations * sigma
    effects, keys = effects[np.isin(row.years, data.years)], _of_all_classes(data, parameters, row, correlations)
    return [
        keys
        | {
            "classes": labels[run[[0, -1]]].tolist(),
            "sd": float(sigma[run[0]] ** 2),
            "effect": {
                "start": effects[:, run].T.ravel().tolist(),
                "lower": float(-10 * sigma[run[0]]),
                "upper": float(10 * sigma[run[0]]),
                "stage": parameters.phases.stage(row.phase),
            },
        }
        for run in np.split(np.arange(len(sigma)), np.flatnonzero(np.diff(sigma)) + 1)
    ]


def _of_all_classes(data: DataFile, parameters: SS3Parameters, row: TwoDimensional, correlations: list[float]) -> Keys:
    """Return the keys of the deviations' years, of what holds outside those, and of their correlations."""
    keys: Keys = {"from": row.years[0], "beforehand": _OUTSIDE.get(row.before), "emphasis": parameters.emphasis(12)}
    if row.years[-1] < data.years[-1]:
        keys |= {"until": row.years[-1], "afterwards": _OUTSIDE.get(row.after)}
    if correlations:
        keys |= {"form": "ar1", "autocorrelation": correlations[0]}
        keys |= {"class_correlation": correlations[1]} if len(row.classes) > 1 else {}
    return keys


def _refuse_the_rest(data: DataFile, parameters: SS3Parameters, row: TwoDimensional, sigma: np.ndarray) -> None:
    """Refuse the settings that the specification leaves open."""
    refuse, outside = parameters.refuse, {row.before, row.after}
    refuse(outside - _OUTSIDE.keys(), f"a code other than 0, 1 or 3 for the years outside {_WHAT}")
    refuse(sigma.min() <= 0, f"a sigma of {_WHAT} that is not positive")
    refuse(row.correlations and len(row.sigmas) > 1, f"correlated {_WHAT} with several sigmas")
    goes_beyond = row.years[0] < data.years[0] or (
        row.years[-1] > data.years[-1] and (row.correlations or 3 in outside)
    )
    refuse(goes_beyond, f"{_WHAT} outside the model's years")


def _years_with_data(data: DataFile, row: TwoDimensional) -> int:
    """Return how many of the deviations' years have an index or a composition, of any fleet."""
    years = np.concatenate([rows[:, 0] for rows in (data.indices, data.lengths, data.ages, data.sizes)])
    return int(np.isin(row.years, years).sum())
