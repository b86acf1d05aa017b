"""A problem in, estimates out."""
