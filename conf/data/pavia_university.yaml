# @package _global_
defaults:
  - /split: fraction

data:
  name: pavia_university
  default_fraction: 0.01
