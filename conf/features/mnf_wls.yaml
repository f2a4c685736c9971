mnf:
  _target_: hsi_lightning.features.MNF
  components: 20
wls:
  _target_: hsi_lightning.features.WLS
  sharpness: 1.0
  solver: separable # Or exact, which takes pixels^1.5.
  scales:
    - {strength: 30, guide_channels: 3, along: all, gain: 0.36}
    - {strength: 300, guide_channels: 3, along: all, gain: 1.0}
    - {strength: 3000, guide_channels: 3, along: all, gain: 2.25}
    - {strength: 3000, guide_channels: 10, along: all, gain: 2.25}
    - {strength: 1000, guide_channels: 3, along: rows, gain: 0.64}
    - {strength: 1000, guide_channels: 3, along: columns, gain: 0.64}
standardise:
  _target_: hsi_lightning.features.Standardise
  power: 0.5
  over: image
