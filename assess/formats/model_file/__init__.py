"""Reading, changing and writing yearclass's own model files."""
