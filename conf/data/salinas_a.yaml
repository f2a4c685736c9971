# @package _global_
defaults:
  - /split: fraction

data:
  name: salinas_a
  default_fraction: 0.05
