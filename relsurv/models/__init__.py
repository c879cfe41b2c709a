"""The design matrix, excess-hazard models, their comparators, diagnostics and imputation."""
