"""The default estimator: the sample's own kernel, its influences, and the test of its assumption."""
