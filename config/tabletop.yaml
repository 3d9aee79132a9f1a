# A depth camera that looks at objects on a table or floor.
/**:
  ros__parameters:
    scene:
      enabled: true
      max_planes: 8
      min_points: 8
      max_objects: 500
    bounds:
      detail: 0.03
      max_count: 5000
    tracking:
      max_distance: 0.3
      memory: 3.0
