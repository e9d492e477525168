"""What the methods share. Nothing here adapts a model."""
