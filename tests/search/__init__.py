"""A search of random small cohorts for limits, p-values and predictions that cannot be right."""
