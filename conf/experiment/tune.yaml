# @package _global_
# Searches the forest's options on the training labels, and then scores the best on the test pixels.
defaults:
  - override /method: forest
  - override /hydra/sweeper: optuna

output_dir: runs/tune
hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 20
    params:
      +head.estimator.max_features: tag(log, interval(0.02, 0.5))
      +head.estimator.min_samples_leaf: range(1, 6)
