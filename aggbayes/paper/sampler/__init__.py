"""The posterior: the Markov chain's moves, and the PyMC steps that make them."""
