"""Whole jobs, from a config of plain dicts to a folder of results."""
