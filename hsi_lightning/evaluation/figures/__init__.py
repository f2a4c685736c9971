"""Figures, each drawn to PNG bytes."""
