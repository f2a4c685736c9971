pca:
  _target_: hsi_lightning.features.PCA
  components: 3
  whiten: false
profile:
  _target_: hsi_lightning.features.MorphologicalProfile
  radii: [2, 4, 6, 8]
  reach: 100
standardise:
  _target_: hsi_lightning.features.Standardise
  power: 1.0
  over: training
