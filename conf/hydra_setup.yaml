# A job writes its own folder and messages, so Hydra adds none.
defaults:
  - _self_

hydra:
  output_subdir: null
  run:
    dir: .
  job:
    chdir: false
