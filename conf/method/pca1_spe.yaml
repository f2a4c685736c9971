# @package _global_
# Patches of the first principal component, and the centre pixel's spectrum.
defaults:
  - /features: pca1_spe
  - /head: cnn
