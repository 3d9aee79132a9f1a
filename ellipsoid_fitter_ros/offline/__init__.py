"""Recorded bags and point-cloud files, analysed without ROS."""
