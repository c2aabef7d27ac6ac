"""What all estimators share: their interface, the sample, the risk table and confidence intervals."""
