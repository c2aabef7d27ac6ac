"""The machinery of a study. It knows nothing of what a sample is."""
