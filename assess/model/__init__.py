"""The model: its parts, how they are assembled, the stock's history and the objective."""
