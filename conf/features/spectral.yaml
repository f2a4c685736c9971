standardise:
  _target_: hsi_lightning.features.Standardise
  power: 1.0
  over: training
