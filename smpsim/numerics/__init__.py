"""Numerical routines on arrays. They do not depend on `Model` or `Paths`."""
