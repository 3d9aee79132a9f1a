# The result of one cloud. It replaces the previous array of the same source, and no other.

uint8 UNKNOWN=0  # Never published, so that a default message does not read as "clear"
uint8 OK=1       # At least one object was found
uint8 EMPTY=2    # Valid returns, but no object in the region (speckle at most)
uint8 FAILED=3   # Could not look or fit (bad cloud, no returns, no transform, no cloud in time): not "clear"

std_msgs/Header header     # The cloud's stamp, and the output frame
string source              # The input topic, or "fused"
uint8 status               # One of the constants above
string detail              # For people: the cause of a failure
EllipsoidFit[] ellipsoids  # One per object
Slab[] planes              # Floors, tables and walls, whose points are in no object
uint32 unassigned_count    # Points in the region that are in no bound and on no plane
