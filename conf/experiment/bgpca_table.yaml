# @package _global_
# BgPCA-NMI and its baselines, each with the same number of components.
defaults:
  - override /split: fraction

output_dir: runs/bgpca_table
repeats: 5
split:
  fraction: 0.1
data:
  paper:
    plain_components: ${oc.select:data.paper.components,15}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: bgpca_nmi,bgpca,spca_nmi,spca,pca
