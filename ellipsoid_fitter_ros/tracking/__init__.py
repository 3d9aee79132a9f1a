"""What lasts from frame to frame: ids, velocities, and the search for each object's ellipsoid."""
