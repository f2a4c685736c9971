# @package _global_
# HybridSN: 3-D and 2-D convolutions on 30 principal components.
defaults:
  - /features: pca30
  - /head: hybridsn
