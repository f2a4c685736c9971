# Kernel ridge as MNF-WLS uses it. With few labels, these fixed values beat leave-one-out.
_target_: hsi_lightning.heads.KernelRidge
gamma: scale
ridge: 0.01
self_training: 2
max_exact: 6000
