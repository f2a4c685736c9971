# @package _global_
defaults:
  - /split: fraction

data:
  name: dc_mall
  default_fraction: 0.3
  paper:
    components: 8
