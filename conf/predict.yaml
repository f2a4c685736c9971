defaults:
  - hydra_setup
  - _self_
  - trainer: default
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

model: ???
image: ???
output: map.tif
confidence: null
image_key: null
band_axis: null
nodata: null
memory_gb: 2.0
trust: false
overwrite: false

hydra:
  help:
    template: |
      Map a cube with a saved model. The output's extension picks the format: .tif, .hdr, .png or .npy.

        hsi-predict model=runs/a/seed_0/model.safetensors image=new.tif output=map.tif
        hsi-predict model=model.safetensors image=new.hdr output=map.hdr confidence=confidence.tif

      Set any of these keys with key=value:

      $CONFIG
