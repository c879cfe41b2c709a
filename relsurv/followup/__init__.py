"""The validated cohort, and the person-time kernel that every estimator and model uses."""
