# @package _global_
defaults:
  - /split: fraction

data:
  name: indian_pines
  default_fraction: 0.02
