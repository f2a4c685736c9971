pca:
  _target_: hsi_lightning.features.PCA
  components: 3
  whiten: false
