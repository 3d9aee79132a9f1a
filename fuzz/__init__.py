"""Feeds malformed input to everything that parses, with the kernels under sanitizers. Run `python -m fuzz`."""
