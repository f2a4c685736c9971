# @package _global_
# SSFTT: convolutions and a small transformer on 30 principal components.
defaults:
  - /features: pca30
  - /head: ssftt
