"""Simulation of systems, whose individuals affect one another."""
