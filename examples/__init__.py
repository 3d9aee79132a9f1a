"""Programs that use the node."""
