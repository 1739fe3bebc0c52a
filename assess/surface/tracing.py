"""Helpers for traced code, and for compiling and running it."""

from assess.arrays import TINY, Floats, Tree, choose, in_year, ratio, take
from assess.parts import Static, part, with_years_of
from assess.programs import Program, compiled, fresh_start, identity_of, program
from assess.runtime import cores, on_all_cores, one_blas_thread
from assess.stored_programs import source_digest, watch

__all__ = [
    "Floats", "Program", "Static", "TINY", "Tree", "choose", "compiled", "cores", "fresh_start",
    "identity_of", "in_year", "on_all_cores", "one_blas_thread", "part", "program", "ratio", "source_digest",
    "take", "watch", "with_years_of",
]  # fmt: skip
