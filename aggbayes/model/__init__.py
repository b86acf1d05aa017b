"""The specification of a fit, and the PyMC graphs."""
