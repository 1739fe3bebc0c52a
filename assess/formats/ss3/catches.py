"""SS3's errors of catch, and its equilibrium catch as the `[initial]` section of a model file."""

import numpy as np

from assess.formats.ss3.control_file import MEAN, ControlFile
from assess.formats.ss3.data_file import EQUILIBRIUM, DataFile
from assess.formats.ss3.parameters import SAME, Scale, SS3Parameters
from assess.model.spec.document import Keys

CATCH_SD = 0.01
"""The standard error of a catch whose row sets none."""
CATCH_EMPHASIS = 1 / 1.1**2
"""SS3 scores log(1.1 C / (expected + 0.1 C)), which for a small miss is the log ratio over 1.1."""
_ENOUGH_ITERATIONS = 4


def hybrid_iterations(data: DataFile, control: ControlFile) -> int | None:
    """Return the iterations of SS3's hybrid F, or None if an F that takes the catch exactly may stand for it.

    It may with one season, one area and enough iterations, where real stocks' SSB then differs by 0.011% at most.
    """
    is_plain = data.seasons == data.areas == 1 and (control.f_iterations or 0) >= _ENOUGH_ITERATIONS
    return None if is_plain else control.f_iterations


def catch_sd(rows: np.ndarray) -> np.ndarray:
    """Return the standard error of each row of catch. SS3 does not store that of a row for season 0."""
    return np.where((rows[:, 1] > 0) & (rows[:, 4] != 0), np.abs(rows[:, 4]), CATCH_SD)


def initial(data: DataFile, control: ControlFile, parameters: SS3Parameters, names: dict[tuple[int, int], str]) -> Keys:
    """Return the `[initial]` section: each fleet's initial F and equilibrium catch, by its `names` in each season.

    Since 3.30.22, Pope's method scores no equilibrium catch.
    """
    fleets, is_scored = {}, control.f_method != 1 or control.version < 22
    for (number, season), line in control.initial_f.items():
        rows, name, fleet = data.catches_of(number, season), names[number, season], data.fleets[number - 1]
        rows = rows[rows[:, 0] == EQUILIBRIUM]
        catch, has_error = float(rows[:, 3].sum()), bool(rows[-1, 4] or rows[-1, 1] <= 0)
        parameters.note(
            not is_scored, "With Pope's method the equilibrium catch is not scored, as in SS3 since 3.30.22."
        )
        parameters.note(not has_error, f"The equilibrium catch of {name} has an SE of 0, and is not scored.")
        fleets[name] = {
            "f": parameters.keys(
                line, SAME if control.f_method == 1 else Scale(float(data.durations[season]) * data.step)
            ),
            "catch": catch,
            "unit": "numbers" if fleet.in_numbers else "weight",
            "log_sd": float(catch_sd(rows)[-1]),
            "offset": 0.1 * abs(catch),
            "emphasis": parameters.emphasis(9, number) * (is_scored and has_error and not fleet.is_bycatch),
        }
    return {
        "form": "equilibrium",
        "fleets": fleets,
        "on_curve": bool(control.steep_start and fleets and control.curve != MEAN),
    }
