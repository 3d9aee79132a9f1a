"""From a cloud of many things to planes and tracked, enclosed objects."""
