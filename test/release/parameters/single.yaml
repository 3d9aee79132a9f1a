# One ellipsoid per cloud: the defaults. Crop to the object; this mode is not for obstacle avoidance.
/**:
  ros__parameters:
    scene:
      enabled: false
