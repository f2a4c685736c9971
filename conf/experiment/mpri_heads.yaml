# @package _global_
# MPRI's features under KNN and SVM.

output_dir: runs/mpri_heads
repeats: 5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      head: knn,svm
