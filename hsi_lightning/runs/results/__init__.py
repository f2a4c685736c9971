"""What a run writes: scores, maps, advice, figures and the report."""
