# Any other option of Lightning's Trainer can be added with a plus: +trainer.gradient_clip_val=1
accelerator: auto
devices: 1
max_epochs: null # A network's own head.epochs, unless given.
