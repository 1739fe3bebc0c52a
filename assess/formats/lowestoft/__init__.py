"""Lowestoft (ICES) data files."""
