"""Maximum likelihood: the protocol of a likelihood, its maximiser and its variances."""
