"""Standardisation of catch per unit effort by a linear mixed model."""
