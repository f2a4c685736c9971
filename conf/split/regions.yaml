# Whole polygons or connected fields go to one side.
name: regions
fraction: 0.7
buffer: 0
