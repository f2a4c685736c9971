spectrum:
  _target_: hsi_lightning.features.WithSpectrum
