# @package _global_
# The bands themselves.
defaults:
  - /features: spectral
  - /head: svm
