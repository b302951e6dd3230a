"""Profile likelihoods, and the confidence intervals that they give."""
