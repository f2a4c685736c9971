# @package _global_
# Accuracy by the share of labels that trains.
defaults:
  - override /split: fraction

output_dir: runs/mpri_training_size
repeats: 5
sweep:
  plot: split.fraction
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: mpri,rpnet
      split.fraction: 0.01,0.02,0.05,0.1
