# @package _global_
# MPRI beside RPNet, the one rival in its tables that is built here.

output_dir: runs/mpri_comparison
repeats: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: mpri,rpnet,spectral
