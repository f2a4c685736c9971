# Two label files.
name: masks
train: null
test: null
