"""Checks, progress, and results that print and save themselves."""

from assess.advice import wording
from assess.formats.output import Content, write_whole
from assess.formats.saved import SUMMARY_FORMAT, encode, jsonable, read_groups, stamp, versions
from assess.inference.checks import Check
from assess.progress import progress
from assess.results.base import Result, StockResult, Summary, check_lines, short, title_of

__all__ = [
    "Check", "Content", "Result", "SUMMARY_FORMAT", "StockResult", "Summary", "check_lines", "encode", "jsonable",
    "progress", "read_groups", "short", "stamp", "title_of", "versions", "wording", "write_whole",
]  # fmt: skip
