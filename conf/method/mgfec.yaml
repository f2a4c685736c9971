# @package _global_
# MGFEC: guided filters on three components, convolved with random patches.
defaults:
  - /features: mgfec
  - /head: svm
