# @package _global_
# MNF-WLS: minimum noise fraction, smoothed by weighted least squares.
defaults:
  - /features: mnf_wls
  - /head: near_far_ridge
