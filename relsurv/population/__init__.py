"""Population hazards by age, calendar year and strata, and their integral along a life line."""
