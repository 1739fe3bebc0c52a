"""Tuning a rule: by gradients through the closed loop, or for one parameter without them."""
