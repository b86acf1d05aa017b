"""Simulation, the paper's study and backtests on labelled meters."""
