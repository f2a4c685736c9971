# @package _global_
# Patches of three principal components.
defaults:
  - /features: pca3
  - /head: cnn
