location:
  _target_: hsi_lightning.features.Location
