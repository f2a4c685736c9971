# @package _global_
defaults:
  - /split: fraction

data:
  name: salinas
  default_fraction: 0.05
  paper:
    patch_size: 27
