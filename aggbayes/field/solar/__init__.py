"""Rooftop solar: telling generation from the load of the consumers, and adding it back."""
