"""The model file, and the description of stages and heads as plain data."""
