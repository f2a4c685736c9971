accelerator: cpu
devices: 1
max_epochs: null
