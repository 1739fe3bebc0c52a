"""Axes drawn with one tick, which is moved from number to number.

matplotlib makes five objects for every tick, which is slow in a report of many panels.
"""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.ticker import FuncFormatter, NullLocator, StrMethodFormatter


def numbers_on(axis: Axis) -> dict[float, str]:
    """The ticks that are in view, with their labels."""
    (low, high), ticks = sorted(axis.get_view_interval()), list(axis.get_majorticklocs())
    slack, labels = 1e-10 * (high - low), axis.get_major_formatter().format_ticks(ticks)
    return {tick: label for tick, label in zip(ticks, labels) if low - slack <= tick <= high + slack}


class _Ruler(Artist):
    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self._axis, self.zorder = axis, axis.get_zorder()

    def draw(self, renderer: RendererBase) -> None:
        tick = self._axis.majorTicks[0]
        for place, label in numbers_on(self._axis).items():
            tick.update_position(place)
            tick.label1.set_text(label)
            tick.label2.set_text(label)
            tick.draw(renderer)
        self._axis.label.draw(renderer)


def lighten(panel: Axes) -> None:
    """Let a ruler draw each axis that has plain numbers. The panel's labels must have their places already."""
    for axis in (panel.xaxis, panel.yaxis):
        plain = isinstance(axis.get_major_formatter(), FuncFormatter | StrMethodFormatter)
        plain = plain and isinstance(axis.get_minor_locator(), NullLocator)
        if plain and panel.axison and axis.get_visible() and axis.get_scale() == "linear":
            axis.set_visible(False)
            panel.add_artist(_Ruler(axis))
