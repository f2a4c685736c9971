# Every visible GPU.
accelerator: gpu
devices: -1
max_epochs: null
