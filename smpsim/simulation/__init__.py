"""Simulation: the options, the rules of a step, and the two engines that follow them."""
