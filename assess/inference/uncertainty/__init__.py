"""Standard errors of parameters, series and reference points."""
