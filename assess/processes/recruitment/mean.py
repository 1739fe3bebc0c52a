"""Recruitment with no curve."""

from assess.backend.pytrees import part
from assess.processes.recruitment.hockey_stick import HockeyStick


@part
class Mean(HockeyStick):
    """Constant mean recruitment, `alpha`.

    A projection gives it an SSB `beta`, below which it falls in a line to zero.
    """

    name = "mean"
    defaults = {}
