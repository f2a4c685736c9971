"""Ways to divide labels into training and test pixels."""
