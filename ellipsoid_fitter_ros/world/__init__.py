"""The world that lasts from cloud to cloud, in a frame that stands still."""
