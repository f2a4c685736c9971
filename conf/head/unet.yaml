# Our small U-Net.
_target_: hsi_lightning.heads.Segmenter
network:
  _target_: hsi_lightning.networks.UNet
crop_size: 32
overlap: 32 # About each tile of the map: at least the network's reach.
multiple: 4 # The network's whole stride, or a multiple of it.
epochs: 25
steps: 30 # In an epoch.
batch_size: 8
optimiser: adamw # Or adam, sgd, rmsprop, or a _target_.
learning_rate: 0.005
weight_decay: null # The optimiser's own.
schedule: one_cycle # Or cosine, constant, or a _target_.
class_weights: null # Or balanced, or a list.
label_smoothing: 0.1
flips: true
rotations: true
standardise: true
validation: 0.0 # A share of the training pixels, held back for the curves and callbacks.
loss: null # Or +head.loss._target_=my.focal
