# @package _global_
# The nearest training pixel's label. It never reads the image.
defaults:
  - /features: location
  - /head: knn
