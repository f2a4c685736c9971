# @package _global_
# Patches of the first principal component.
defaults:
  - /features: pca1
  - /head: cnn
