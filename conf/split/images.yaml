# As the table's split column says. Without one, whole images or groups are held out in turn.
name: images
folds: null # Null: one fold for each image or group.
