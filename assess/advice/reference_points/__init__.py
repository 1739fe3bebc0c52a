"""Reference points, and the present biology and fishery on which they rest."""
