# @package _global_
# IM and IM_ESI beside their baselines.
defaults:
  - override /data: salinas

output_dir: runs/im_table
repeats: 3
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: im_esi,im,pca3,pca1_spe,pca1,spe
