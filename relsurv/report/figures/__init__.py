"""Figures, each drawn on matplotlib axes."""
