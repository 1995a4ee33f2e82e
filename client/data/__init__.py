"""A site's recordings, prepared once and cached for training."""
