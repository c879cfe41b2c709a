"""Survival tables, Kaplan-Meier, net survival, standardisation and the SMR."""
