# @package _global_
# IM_ESI: patches of three informative bands, and the centre pixel's spectrum.
defaults:
  - /features: im_esi
  - /head: cnn
