"""The standard scenes, and their download."""
