"""What a scenario may vary in the future. Each file holds one process, with its keys."""
