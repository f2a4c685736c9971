# @package _global_
# MPRI with and without several layers, windows and betas.

output_dir: runs/mpri_ablation
repeats: 5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features.mpri.layers: 5,1
      features.mpri.windows: "[3,5,7,9,11,13],[7]"
      features.mpri.betas: "[2,2.5,3],[2.5]"
