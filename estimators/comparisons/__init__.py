"""Tests of whether groups differ: the log-rank test, and Gray's test of cumulative incidence."""
