"""The paper model's density, in NumPy and as a PyMC graph, and its priors."""
