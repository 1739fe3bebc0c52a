"""Figures and pages. This loads matplotlib."""

from assess.plots._canvas import colour, label, legend, panels, text
from assess.report.page import Banner, Item, Section, checks_section, page, verdict_line

__all__ = [
    "Banner", "Item", "Section", "checks_section", "colour", "label", "legend", "page", "panels", "text",
    "verdict_line",
]  # fmt: skip
