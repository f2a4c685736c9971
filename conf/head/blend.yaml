# The head of method=auto.
_target_: hsi_lightning.heads.Blend
max_pixels: 2500
