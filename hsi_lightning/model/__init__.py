"""The model: its LightningModule, fitting, tiled prediction and its file."""
