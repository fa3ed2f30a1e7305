"""A table of payoffs, solved by following the logit equilibrium."""
