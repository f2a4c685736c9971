# @package _global_
defaults:
  - /split: fraction

data:
  name: pavia_center
  default_fraction: 0.09
  paper:
    epochs: 100
