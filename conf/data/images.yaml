# @package _global_
defaults:
  - /split: images

data:
  name: images
  table: ??? # A CSV with the columns image and labels, and optionally split and group.
  default_fraction: 0.7
