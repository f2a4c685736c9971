# @package _global_
# Band groups by correlation, components ranked by variance.
defaults:
  - /features: spca
  - /head: svm
