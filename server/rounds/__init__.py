"""A round of training: sample the sites, collect and validate their updates, and aggregate them."""
