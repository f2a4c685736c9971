# @package _global_
# Three principal components.
defaults:
  - /features: pca
  - /head: svm
