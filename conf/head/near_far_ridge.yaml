# MNF-WLS's head. With few labels, these fixed values beat leave-one-out.
_target_: hsi_lightning.heads.NearFarRidge
gamma: scale
ridge: 0.01
self_training: 2
max_exact: 6000
# The first scale, which is the least smoothed. Null: every channel.
far_channels: ${oc.select:features.mnf.components,null}
