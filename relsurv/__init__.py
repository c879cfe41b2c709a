"""Relative survival: excess mortality in a cohort, without causes of death."""

import lazy_loader

__version__ = "0.3.0"

# The stub beside this file lists the names. Each is imported on first use, because the libraries
# behind them take seconds to load.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
