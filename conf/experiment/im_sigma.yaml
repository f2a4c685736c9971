# @package _global_
# IM by the entropy tolerance sigma, at the paper's m = 11.
defaults:
  - override /method: im
  - override /data: salinas

output_dir: runs/im_sigma
repeats: 3
features:
  bands:
    window: 11
sweep:
  plot: features.bands.sigma
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features.bands.sigma: 0.02,0.05,0.1,0.15,0.2,0.3
