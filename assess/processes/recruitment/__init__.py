"""Stock-recruit curves. Importing a curve here registers it."""

from assess.processes.recruitment.beverton_holt import BevertonHolt as BevertonHolt
from assess.processes.recruitment.curve import Curve
from assess.processes.recruitment.flat_topped import FlatTopped as FlatTopped
from assess.processes.recruitment.hockey_stick import HockeyStick as HockeyStick
from assess.processes.recruitment.mean import Mean as Mean
from assess.processes.recruitment.mixed import Mixed
from assess.processes.recruitment.ricker import Ricker as Ricker
from assess.processes.recruitment.ricker_power import RickerPower as RickerPower
from assess.processes.recruitment.survivorship import Survivorship as Survivorship

CURVES = {curve.name: curve for curve in Curve.__subclasses__() + HockeyStick.__subclasses__() if curve is not Mixed}
