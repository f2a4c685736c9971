# @package _global_
# IM by the entropy window, the paper's m.
defaults:
  - override /method: im
  - override /data: salinas

output_dir: runs/im_window
repeats: 3
sweep:
  plot: features.bands.window
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      features.bands.window: 5,11,20,30
