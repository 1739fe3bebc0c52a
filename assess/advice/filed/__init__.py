"""A forecast that is filed with a model: its future rates, its benchmarks, its control rule and its scales."""
