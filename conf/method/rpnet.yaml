# @package _global_
# The random patches network.
defaults:
  - /features: rpnet
  - /head: svm
