"""Scenarios: each gives a study its labels, its true values and a way to draw a sample."""
