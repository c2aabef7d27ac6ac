"""Answers from a model or a system, exact or simulated, with their uncertainty."""

# Released programs look for this name here.
from estimators.parametric.prediction.asking import predict

__all__ = ["predict"]
