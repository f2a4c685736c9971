"""Maps new images with a saved model."""
