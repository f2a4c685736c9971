# @package _global_
# MPRI: layers of multiscale PRI and LDA.
defaults:
  - /features: mpri
  - /head: knn
