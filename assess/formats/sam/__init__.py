"""The configuration and data files of SAM."""
