_target_: hsi_lightning.heads.SVM
# Null: chosen by cross-validation on the training pixels.
C: null
gamma: null
max_exact: 6000
