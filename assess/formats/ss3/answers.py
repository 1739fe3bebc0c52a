"""SS3's own SSB and likelihood components, from the `ss_summary.sso` or `Report.sso` beside its inputs."""

import re
from pathlib import Path
from typing import NamedTuple

from assess.formats.ss3.stream import LARGE_FILE
from assess.formats.text import file_named, read_text

FILES = ("ss_summary.sso", "Report.sso")
_NUMBER = r"[ \t]+(-?\d[\d.]*(?:[eE][-+]?\d+)?)\s"
_NAMES = {
    **{name: name for name in ("Catch", "Equil_catch", "Survey", "Discard", "Mean_body_wt", "Length_comp", "Age_comp")},
    **{name: name for name in ("Size_at_age", "Gen_Size_Comp", "Tag_Data_1", "Tag_Data_2", "Recruitment", "Crash_Pen")},
    **{name: name for name in ("InitEQ_regime", "Parm_priors", "Parm_devs", "F_Ballpark")},
    "SizeFreq": "Gen_Size_Comp",
    "Tag_comp": "Tag_Data_1",
    "Tag_negbin": "Tag_Data_2",
    "InitEQ_Regime": "InitEQ_regime",
    "Forecast_Recruitment": "Recruitment",
}
"""The name that `ss3_components` has for each component of either file."""


class Answers(NamedTuple):
    """These are the results of one run of SS3."""

    path: Path
    ssb: dict[int, float]
    components: dict[str, float]


def read_answers(folder: Path) -> Answers | None:
    """Read the first of SS3's results that a folder has, or return None if it has neither."""
    if (path := next(filter(None, (file_named(folder, name) for name in FILES)), None)) is None:
        return None
    text, components = read_text(path, LARGE_FILE), dict[str, float]()
    for theirs, ours in _NAMES.items():
        if found := re.search(rf"(?m)^[ \t]*{theirs}{_NUMBER}", text):
            components[ours] = components.get(ours, 0.0) + float(found[1])
    yearly = re.findall(rf"(?m)^[ \t]*S[SP]B_(\d+){_NUMBER}", text)
    return Answers(path, {int(year): float(ssb) for year, ssb in reversed(yearly)}, components)
