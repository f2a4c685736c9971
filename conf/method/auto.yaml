# @package _global_
# For any scene: it weighs spectral and spatial members by holding out groups of its labels.
defaults:
  - /features: auto
  - /head: blend
