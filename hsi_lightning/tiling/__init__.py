"""Images larger than memory: windows, lazy images, the budget, gaps, the cache and the executor."""
