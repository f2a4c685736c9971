"""Scenes, their splits, and the DataModule that serves them."""
