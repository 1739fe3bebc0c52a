"""A study's results: gathered, checked and put in tables."""
