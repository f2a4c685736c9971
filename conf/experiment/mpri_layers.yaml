# @package _global_
# MPRI by number of layers.

output_dir: runs/mpri_layers
repeats: 5
sweep:
  plot: features.mpri.layers
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features.mpri.layers: 1,2,3,4,5,6,7,8
