"""Simulation of individuals whose paths do not depend on one another."""
