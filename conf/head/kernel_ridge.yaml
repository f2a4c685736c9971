_target_: hsi_lightning.heads.KernelRidge
# Null: chosen by leave-one-out on the training pixels.
gamma: null
ridge: null
self_training: 0
max_exact: 6000
