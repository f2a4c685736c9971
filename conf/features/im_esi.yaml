spectrum:
  _target_: hsi_lightning.features.WithSpectrum
  stage:
    _target_: hsi_lightning.features.InformativeBands
    window: 20
    sigma: 0.1
    bins: 16
    true_wavelengths: false
    bands: null
