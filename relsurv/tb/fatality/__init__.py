"""Case fatality, and deaths due to TB."""
