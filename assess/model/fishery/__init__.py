"""Fleets and surveys: their keys, their curves, their fishing mortality and the series that they give."""
