mnf:
  _target_: hsi_lightning.features.MNF
  components: 20
wls:
  _target_: hsi_lightning.features.WLS
  strengths: [30, 300, 3000]
  guide_channels: [3]
  sharpness: 1.0
standardise:
  _target_: hsi_lightning.features.Standardise
  power: 0.5
