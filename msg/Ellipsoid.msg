# A solid ellipsoid, in the frame of the message that holds it.

geometry_msgs/Pose pose          # The centre, and the rotation from the ellipsoid's axes to the frame
geometry_msgs/Vector3 semi_axes  # Half-lengths along the pose's x, y and z, in metres
