"""Margins for a plain grid of panels, from the lengths of its labels.

matplotlib's constrained layout measures every label several times over, which takes longer than drawing them.
"""

from typing import cast

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator

from assess.plots._canvas import KEY_ON_TOP, NAMED_ROWS
from assess.plots._pictures import quiet_glyphs

_DIGIT, _LINE, _TICK, _GAP = 0.08, 0.15, 0.11, 0.07
"""In inches, for 9-point text: a digit's width, a line's height, a tick with its padding, and a small space."""
_COLOUR_BAR, _DPI = 0.9, 100


def _is_numbered(axis: Axis) -> bool:
    """Return whether an axis has automatic numeric ticks, as opposed to named rows."""
    return isinstance(axis.get_major_locator(), MaxNLocator)


def _numbers_on(axis: Axis) -> dict[float, str]:
    """Return the ticks that are in view, with their labels."""
    (low, high), ticks = sorted(axis.get_view_interval()), list(axis.get_majorticklocs())
    slack, labels = 1e-10 * (high - low), axis.get_major_formatter().format_ticks(ticks)
    return {tick: label for tick, label in zip(ticks, labels) if low - slack <= tick <= high + slack}


def _labels_width(panel: Axes) -> float:
    """Return the width in inches of the widest tick label on a panel's y axis."""
    labels = _numbers_on(panel.yaxis).values()
    if _is_numbered(panel.yaxis):
        return _DIGIT * max(map(len, labels), default=0)
    font, ruler = panel.yaxis.majorTicks[0].label1.get_fontproperties(), RendererAgg(1, 1, _DPI)
    with quiet_glyphs():
        return max((ruler.get_text_width_height_descent(label, font, False)[0] for label in labels), default=0) / _DPI


def _height(label: str) -> float:
    """Return the height of a label in inches."""
    return _LINE * len(label.splitlines())


def _is_key_on_top(legend: Legend) -> bool:
    """Return whether a legend is the key that stands above a figure's panels."""
    return legend.get_gid() == KEY_ON_TOP


def _is_plain(figure: Figure, panels: list[Axes]) -> bool:
    """Return whether a figure is one grid with numbered axes or named rows, and at most a key or colour bar outside."""
    grids, legends = {panel.get_gridspec() for panel in panels}, filter(None, map(Axes.get_legend, panels))
    inside = all((anchor := legend.get_bbox_to_anchor()).width > 0 and anchor.height > 0 for legend in legends)
    numbered = all(_is_numbered(panel.yaxis) for panel in panels) or panels[0].get_gid() == NAMED_ROWS
    return len(grids) == 1 and None not in grids and inside and numbered and all(map(_is_key_on_top, figure.legends))


def _arrange(figure: Figure, **margins: float) -> None:
    """Set a figure's margins, and move its panels to fit them."""
    figure.subplotpars.update(**margins)
    for panel in figure.axes:
        panel.set_subplotspec(cast(SubplotSpec, panel.get_subplotspec()))


def set_margins(figure: Figure) -> None:
    """Fix the margins of a plain grid of panels, once and for all. Any other figure keeps its own layout."""
    panels = [panel for panel in figure.axes if panel.get_visible()]
    if not _is_plain(figure, panels) or (grid := panels[0].get_gridspec()) is None:
        return
    (width, height), drawn = figure.get_size_inches(), [panel for panel in panels if panel.axison]
    top = _GAP + max(_height(panel.get_title("left")) for panel in panels) * 1.5
    bottom = _GAP + max((_TICK + _LINE + _height(panel.get_xlabel()) for panel in drawn), default=0.0)
    key = 2 * _LINE if figure.legends else 0.0
    tall, wide = (height - key) / grid.nrows - top - bottom, width / grid.ncols
    figure.set_layout_engine("none")
    # The heights come first, since they decide how many ticks there are, and so how long their numbers are.
    _arrange(figure, top=1 - (top + key) / height, bottom=bottom / height, hspace=(top + bottom) / tall)
    numbers = {panel: _TICK + _labels_width(panel) + _GAP for panel in drawn}
    left = _GAP + max((numbers[panel] + _height(panel.get_ylabel()) for panel in drawn), default=0.0)
    right = 2 * _GAP + (_DIGIT if drawn else 0.0)
    if any(panel.child_axes for panel in panels):
        right += _COLOUR_BAR
    _arrange(figure, left=left / width, right=1 - right / width, wspace=(left + right) / (wide - left - right))
    for panel in panels:
        across, up = panel.get_position().width * width, panel.get_position().height * height
        panel.set_title(panel.get_title("left"), fontsize=10, loc="left", y=1.0)
        panel.xaxis.set_label_coords(0.5, -(_TICK + _LINE) / up)
        panel.yaxis.set_label_coords(-numbers.get(panel, 0.0) / across, 0.5)
