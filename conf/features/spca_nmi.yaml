groups:
  _target_: hsi_lightning.features.GroupedPCA
  components: ${oc.select:data.paper.components,15}
  similarity: correlation
  ranking: mrmr
  threshold: 0.8
  min_group: 10
  cuts: null
  bins: 32
  positive_only: false
standardise:
  _target_: hsi_lightning.features.Standardise
  power: 1.0
  over: training
