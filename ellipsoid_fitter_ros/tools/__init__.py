"""What drives the node from outside: replay, the demo, a simulated sensor, and DDS on loopback."""
