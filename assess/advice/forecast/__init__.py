"""Short-term forecasts, and the random future that they share with the closed loop."""
