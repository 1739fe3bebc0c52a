"""The steps of the `forecast` command."""
