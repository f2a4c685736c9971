_target_: hsi_lightning.heads.KNN
k: 1
max_pixels: 50000
