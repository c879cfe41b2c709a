"""The link and the excess-hazard models."""
