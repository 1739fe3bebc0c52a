"""Recruitment with no curve."""

from assess.backend.pytrees import part
from assess.processes.recruitment.hockey_stick import HockeyStick


@part
class Mean(HockeyStick):
    """`alpha` recruits. A projection gives it a `beta`, below which they fall in a line to zero."""

    name = "mean"
    defaults = {}
