rpnet:
  _target_: hsi_lightning.features.RPNet
  layers: 5
  components: 3
  count: 20
  size: 21
standardise:
  _target_: hsi_lightning.features.Standardise
  power: 1.0
  over: training
