# `regions` for polygons, and `fraction` for other labels.
name: auto
fraction: 0.7
