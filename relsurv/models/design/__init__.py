"""Formulas, factors, splines, the design matrix, and the patients whom it describes."""
