# @package _global_
# The README's table: the main methods on a random and a disjoint split.

output_dir: runs/results
repeats: 10
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      split: fraction,blocks
      method: auto,mnf_wls,mpri,mgfec,bgpca_nmi,im_esi,unet,forest,spectral,location
