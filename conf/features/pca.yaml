pca:
  _target_: hsi_lightning.features.PCA
  components: ${oc.select:data.paper.plain_components,3}
  whiten: false
standardise:
  _target_: hsi_lightning.features.Standardise
  power: 1.0
  over: training
