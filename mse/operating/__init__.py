"""Operating models: the true stock, and its random futures."""
