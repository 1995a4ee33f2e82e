"""What a hospital allows, whatever the server asks: the policy in site.toml, and its enforcement."""
