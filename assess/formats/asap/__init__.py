"""The input files of ASAP 3."""
