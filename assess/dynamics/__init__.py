"""The year, written once: a stock's groups, its calendar, and the function that advances it."""
