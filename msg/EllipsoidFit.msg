# One object. About half of its points lie outside "ellipsoid", so collision checks use "bounds".

uint32 id                       # From 1, unique across the node, and stable while the object is tracked
Ellipsoid ellipsoid             # The best estimate of the surface
Ellipsoid[] bounds              # Together they enclose the object, with bounds.margin to spare
bool has_velocity               # False on first sight, or when stamps do not advance
geometry_msgs/Vector3 velocity  # Of the centre, relative to the output frame, in metres per second
bool has_covariance             # False where the points do not determine one
# Row-major 9 x 9 over the centre (x, y, z) and the upper triangle (xx, xy, xz, yy, yz, zz)
# of the symmetric S = R diag(semi_axes) R^T, in square metres
float64[81] covariance
uint32 point_count              # Points that were fitted
uint32 inlier_count             # Those of them that lie on the surface
float64 sigma                   # Standard deviation of the inliers' distance from the surface, in metres
float64 coverage                # Share of the surface that was seen, from 0 to 1
bool converged                  # The fit settled within its iteration limit
bool is_ellipsoid               # The points really lie on the ellipsoid, and determine it
