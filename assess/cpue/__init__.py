"""Standardising catch per unit of effort from logbooks."""
