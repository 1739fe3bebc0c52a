"""Saved results, and the folder that a command writes."""
