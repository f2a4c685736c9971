# Keys of both train.yaml and eval.yaml.
defaults:
  - hydra_setup
  - _self_

data:
  name: ???
  image: null
  labels: null
  image_key: null
  labels_key: null
  band_axis: null
  drop_bands: null
  nodata: null
  label_field: null
  label_nodata: null
  encoding: null
  table: null
  white: null
  dark: null
  mask: null
  classes: null
  mask_fill: true
  clip_outliers: true
unknown: false # Leave pixels that are unlike every class out of the map and its areas.
seed: 0
output_dir: null
overwrite: false
memory_gb: 2.0
