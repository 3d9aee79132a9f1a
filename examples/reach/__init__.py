"""A simulated arm reaches into a crate, along a path that only the node's answers have checked."""
