spectrum:
  _target_: hsi_lightning.features.WithSpectrum
  stage:
    _target_: hsi_lightning.features.PCA
    components: 1
    whiten: false
