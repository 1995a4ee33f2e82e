"""The layers and augmentations that the networks are built from."""
