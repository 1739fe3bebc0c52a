"""Every plot of a study's report. Each function returns a matplotlib figure.

`scenario` defaults to the pooled reference set, or else to the first. Values are for all populations together.
"""

from mse.plots._advice import circumstances
from mse.plots._commission import kobe_time, quilt, worms
from mse.plots._study import boxes, fans, frontier, rule_shapes, trade_offs

__all__ = ["boxes", "circumstances", "fans", "frontier", "kobe_time", "quilt", "rule_shapes", "trade_offs", "worms"]
