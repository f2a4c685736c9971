# @package _global_
# MGFEC and its baselines.
defaults:
  - override /split: fraction

output_dir: runs/mgfec_table
repeats: 5
split:
  fraction: 0.1
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: mgfec,rpnet,emp,pca
