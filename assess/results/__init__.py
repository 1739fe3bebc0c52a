"""Labelled results, which print, give DataFrames and save themselves."""
