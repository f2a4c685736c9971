# @package _global_
# scikit-learn's random forest on the bands.
defaults:
  - /features: bands
  - /head: forest
