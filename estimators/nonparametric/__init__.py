"""Estimators that assume nothing of the sojourns: shares and product limits."""
