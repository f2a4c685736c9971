# @package _global_
# Accuracy by the number of components kept.
defaults:
  - override /split: fraction

output_dir: runs/bgpca_features
repeats: 5
split:
  fraction: 0.1
data:
  paper:
    components: 15
    plain_components: ${.components}
sweep:
  plot: data.paper.components
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: bgpca_nmi,bgpca,spca_nmi,spca,pca
      data.paper.components: 2,5,10,15
