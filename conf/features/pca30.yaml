pca:
  _target_: hsi_lightning.features.PCA
  components: 30
  whiten: true
