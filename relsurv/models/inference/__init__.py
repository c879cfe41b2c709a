"""What all fits share: the maximiser, variances, profile limits, tests and predictions."""
