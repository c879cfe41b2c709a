"""Linkage of two registers."""
