# @package _global_
# BgPCA-NMI: PCA in band groups found by NMI, and components chosen by mRMR.
defaults:
  - /features: bgpca_nmi
  - /head: svm
