"""Fitting to states that were seen only at visits."""
