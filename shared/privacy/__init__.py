"""What the server and the sites must agree on for differential privacy and secure aggregation."""
