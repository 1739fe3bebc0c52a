"""Error distributions. Each one scores, simulates and gives residuals."""
