# @package _global_
# The folded spectrum alone.
defaults:
  - /features: spe
  - /head: cnn
