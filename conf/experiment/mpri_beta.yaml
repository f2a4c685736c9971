# @package _global_
# MPRI with one beta at a time.

output_dir: runs/mpri_beta
repeats: 5
sweep:
  plot: features.mpri.betas
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features.mpri.betas: 1,2,3,4,5,6,100
