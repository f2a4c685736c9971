# @package _global_
# A small U-Net on 30 principal components.
defaults:
  - /features: pca30
  - /head: unet
