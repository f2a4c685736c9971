# Whole polygons or regions are held out in turn. The model and the map come from all labels.
name: cv
folds: 5
