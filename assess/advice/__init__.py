"""From a fitted stock to advice: its present conditions, its equilibria and its reference points."""
