"""Which people go to which site, and who is trained on, validated on and tested."""
