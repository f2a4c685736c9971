_target_: hsi_lightning.heads.CNN
patch_size: ${oc.select:data.paper.patch_size,21}
filters: [32, 128]
hidden: 256
dropout: 0.5
epochs: 40
batch_size: 64
learning_rate: 0.003
schedule: one_cycle
label_smoothing: 0.1
spectrum_weight: 0.2 # Of the folded spectrum, beside the patch.
validation: 0.0 # A share of the training pixels, for the curves only.
