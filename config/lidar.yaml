# A spinning or solid-state lidar, indoors or outdoors.
/**:
  ros__parameters:
    scene:
      enabled: true
      max_planes: 32
      min_plane_area: 2.0
      plane_tolerance: 0.04
      cluster_gap: 0.08
      near_range: 7.5
      min_points: 3
      max_objects: 1000
    bounds:
      detail: 0.15
      support_height: 0.3
      max_count: 20000
    tracking:
      max_distance: 0.7
      memory: 2.0
