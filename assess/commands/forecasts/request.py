"""All that a user asks of a forecast, and the combinations that are refused."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from assess.commands.forecasts.rules import GivenRule
from assess.commands.forecasts.schedule import Amount, Given
from assess.errors import InputError, require_choice
from assess.limits import check_limit

ChosenYears = int | tuple[int, int] | None
_BESIDE_A_FILE = (
    "as_filed",
    "years",
    "options",
    "advice_year",
    "limit",
    "tac",
    "last_advice",
    "quota_of",
    "deterministic",
)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The fields are the arguments of `assess.forecast`, which describes them."""

    years: int | None = None
    f: Given = None
    catch: Given = None
    total_catch: Given = None
    catch_numbers: Given = None
    ssb: Given = None
    rule: GivenRule | None = None
    rule_for: str = "median"
    options: Sequence[str] = ()
    advice_year: int | None = None
    limit: float | None = None
    recruitment_years: tuple[int, int] | None = None
    redraw_last_recruits: bool = False
    biology_years: ChosenYears = None
    selectivity_years: ChosenYears = None
    landed_years: ChosenYears = None
    fixed_selectivity: bool = False
    tac: float | None = None
    last_advice: float | None = None
    quota_of: str | None = None
    ices_table: bool = False
    tac_steps: Sequence[float] | None = None
    ssb_year: str | None = None
    ices_rounding: bool = False
    as_filed: bool = False
    ofl: Amount | None = None
    buffer: Given = None
    p_star: float | None = None
    sigma: float | None = None
    sigma_growth: float = 0.0
    cap: Given = None
    allocation: Given = None
    deterministic: bool = False
    draws: int | None = None
    targets: str | None = None

    def __post_init__(self) -> None:
        years, limit, draws = 3 if self.years is None else self.years, self.limit, self.draw_count
        if years < 1 or draws < 1 or years % 1 or draws % 1 or not (limit is None or 0 < limit < np.inf):
            raise InputError("--years and --draws must be whole numbers from 1, and --limit must be a positive SSB.")
        check_limit("projection years", years, "--years")
        require_choice(self.targets or "each", ("each", "median"), "--targets")
        for name in (name for name in self.given if self.as_filed and name not in _BESIDE_A_FILE):
            raise InputError(
                f"{flag_of(name)}: --as-filed takes its settings from the model's forecast file. Remove one, or change "
                "that file's keys with --set forecast.KEY=VALUE."
            )
        for name in {"tac_steps", "ssb_year", "ices_rounding"}.intersection(() if self.ices_table else self.given):
            raise InputError(f"{flag_of(name)}: it is a setting of --ices-table. Add that.")
        for name in {"buffer", "p_star", "cap", "allocation"}.intersection(self.given if self.ices_table else ()):
            raise InputError(f"{flag_of(name)}: the rows of --ices-table take none. Remove one.")

    @property
    def given(self) -> list[str]:
        """Name the arguments that are not at their defaults."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return [
            field.name
            for field, value in values.items()
            if (len(value) if isinstance(value, Mapping) else value != field.default)
        ]

    @property
    def draw_count(self) -> int:
        """Return the number of draws. ICES's table has more, since 1,000 leave its medians uncertain by about 1%."""
        return (4000 if self.ices_table else 1000) if self.draws is None else self.draws

    @property
    def counted(self) -> str:
        """Return what a quota counts. A TAC or an OFL makes that the total catch."""
        in_total = {"tac", "last_advice", "ofl", "ices_table", "as_filed"}.intersection(self.given)
        return self.quota_of or ("total_catch" if in_total else "landings")


def flag_of(name: str) -> str:
    """Return an argument's name on the command line."""
    return "--" + name.replace("_", "-")
