"""The node: its inputs, outputs, services and lifecycle."""
