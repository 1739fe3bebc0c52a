"""The steps of the `reference-points` command."""
