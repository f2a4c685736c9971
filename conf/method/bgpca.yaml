# @package _global_
# Band groups by NMI, components ranked by variance.
defaults:
  - /features: bgpca
  - /head: svm
