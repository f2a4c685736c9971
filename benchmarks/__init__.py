"""Run ``python -m benchmarks.NAME``: speed, size, launches, suite or series."""
