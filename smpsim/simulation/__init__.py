"""Simulation: `run.py` takes the options, and the subpackages hold the engines."""
