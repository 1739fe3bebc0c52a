"""Checks of a fitted model against its data and against itself."""
