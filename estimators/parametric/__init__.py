"""Fitted models: their likelihoods, and the estimators that stand on them."""
