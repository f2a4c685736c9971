multiscale:
  _target_: hsi_lightning.features.MultiScale
  components: 20
