"""The `yearclass` command. The Python interface is in the packages `assess` and `mse`."""
