"""Point estimates: the maximum of the likelihood, and the posterior's mode."""
