"""Sources and time: which pipeline a cloud goes to, and the transforms that place it."""
