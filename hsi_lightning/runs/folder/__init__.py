"""A run's folder: its config, what it was made from, and who may write to it."""
