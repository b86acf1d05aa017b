"""One immutable Fit for every method: tables, prediction, saving and loading."""
