"""The model: its parts, how they are assembled, its year-step and its objective."""
