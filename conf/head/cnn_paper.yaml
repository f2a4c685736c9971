# The IM paper's long schedule.
_target_: hsi_lightning.heads.CNN
patch_size: ${oc.select:data.paper.patch_size,21}
filters: [32, 128]
hidden: 256
dropout: 0.5
epochs: ${oc.select:data.paper.epochs,260}
batch_size: 64
learning_rate: 0.005
schedule: constant
label_smoothing: 0.0
spectrum_weight: 1.0
validation: 0.0 # A share of the training pixels, for the curves only.
