"""The entry points. Each joins reading, estimating and reporting, and gives a result that users hold."""
