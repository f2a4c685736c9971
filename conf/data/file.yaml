# @package _global_
defaults:
  - /split: auto

data:
  name: file
  default_fraction: 0.7
