# @package _global_
# The extended morphological profile of three components.
defaults:
  - /features: emp
  - /head: svm
