"""The closed loop of one replicate, and its scores."""
