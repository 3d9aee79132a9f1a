"""Results as serialised ROS messages, for the node and for result bags. They are made from arrays, without ROS."""
