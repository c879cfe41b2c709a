"""Cox, logistic and relative-risk models, and their comparison with the excess hazard."""
