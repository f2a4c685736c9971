pca:
  _target_: hsi_lightning.features.PCA
  components: 3
  whiten: true
guided:
  _target_: hsi_lightning.features.GuidedFilter
  radii: [2, 4, 6, 8]
  eps: 1.0e-4
patches:
  _target_: hsi_lightning.features.RandomPatches
  count: 20
  size: 21
standardise:
  _target_: hsi_lightning.features.Standardise
  power: 1.0
  over: training
