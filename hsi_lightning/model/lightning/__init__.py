"""The model and its data as Lightning sees them, and the Trainer that a session makes."""
