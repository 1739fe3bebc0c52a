"""The real quota under an adopted procedure, and the check for exceptional circumstances."""
