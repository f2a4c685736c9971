# @package _global_
# One Slurm job each. Set your cluster's details with hydra.launcher.partition= and the like.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    gpus_per_node: ${hsi.gpus:${trainer.accelerator},${trainer.devices}}
    cpus_per_task: 4
    mem_gb: 16
    timeout_min: 240
