"""The model: its specification, parameters, year-step and predictions."""
