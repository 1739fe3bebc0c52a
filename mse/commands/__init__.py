"""The entry points. Each joins a study, its execution and its report."""
