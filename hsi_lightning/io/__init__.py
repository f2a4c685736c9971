"""A reader or writer per file format. Nothing here knows about tensors or methods."""
