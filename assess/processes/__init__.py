"""Biological and fishery processes, each a small JAX function."""
