"""Speed and memory. Run ``python -m benchmarks.speed`` or ``python -m benchmarks.size``."""
