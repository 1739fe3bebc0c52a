"""Study files: their keys, grids and defaults."""
