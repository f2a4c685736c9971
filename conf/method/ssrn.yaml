# @package _global_
# SSRN: spectral and spatial residual blocks on all bands.
defaults:
  - /features: spectral
  - /head: ssrn
