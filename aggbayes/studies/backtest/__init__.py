"""Backtests on networks summed from a utility's own consumer meters."""
