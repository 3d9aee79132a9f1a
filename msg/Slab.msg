# The seen part of a floor, table or wall, as a thin box that holds its points.

geometry_msgs/Pose pose             # The box's centre; its z axis is the normal, towards the sensor
geometry_msgs/Vector3 half_extents  # Half-lengths along the pose's x, y and z, in metres
