"""Sampling the posterior with NUTS."""
