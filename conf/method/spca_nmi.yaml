# @package _global_
# Band groups by correlation, components chosen by mRMR.
defaults:
  - /features: spca_nmi
  - /head: svm
