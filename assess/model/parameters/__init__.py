"""Parameters: their keys, their declaration, their variation in time and their values."""
