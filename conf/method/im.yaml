# @package _global_
# IM: patches of three informative bands.
defaults:
  - /features: im
  - /head: cnn
