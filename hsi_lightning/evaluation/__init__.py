"""Scores, leakage, figures and the report."""
