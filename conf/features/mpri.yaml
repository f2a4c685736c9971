mpri:
  _target_: hsi_lightning.features.MPRI
  layers: 5
  windows: [3, 5, 7, 9, 11, 13]
  betas: [2.0, 2.5, 3.0]
  delta: 0.3 # Or silverman.
  iterations: 3
  ridge: 0.1
