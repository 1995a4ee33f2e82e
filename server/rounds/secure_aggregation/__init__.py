"""The server's side of secure aggregation: Flower's SecAgg+ workflow, carried in fedapnea's payloads."""
