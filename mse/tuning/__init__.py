"""Tuning a rule by gradients through the closed loop."""
