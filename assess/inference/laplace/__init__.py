"""Integrating out random effects by the Laplace approximation."""
