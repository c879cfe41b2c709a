"""Files in and out: cohorts, life tables and cells."""
