"""Each transformer's mean load: its density, and draws of that density's parameters."""
