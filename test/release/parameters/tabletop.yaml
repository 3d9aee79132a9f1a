# A depth camera that looks at objects on a table or floor.
/**:
  ros__parameters:
    scene:
      enabled: true
      min_points: 8
