# @package _global_
# Jobs side by side on this machine: a free GPU each, or a share of the CPU's threads.
defaults:
  - override /hydra/launcher: joblib

sweep:
  jobs: ${hsi.jobs:${trainer.accelerator},${trainer.devices}}
hydra:
  mode: MULTIRUN
  launcher:
    n_jobs: ${sweep.jobs}
    batch_size: 1
