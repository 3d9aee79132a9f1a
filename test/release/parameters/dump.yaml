/ellipsoid_fitter:
  ros__parameters:
    autostart: true
    bounds:
      detail: 0.3
      margin: 0.02
      support_height: 0.3
    crop:
      max_range: 25.0
      max_x: .inf
      max_y: .inf
      max_z: .inf
      min_range: 0.0
      min_x: -.inf
      min_y: -.inf
      min_z: -.inf
      negative: false
    exclude:
      boxes:
      - -0.4
      - -0.3
      - 0.0
      - 0.4
      - 0.3
      - 0.5
      frame: ''
    fit:
      method: auto
    fuse: false
    input:
      keep_all: false
      timeout: 2.0
      transform_wait: 0.2
    qos_overrides:
      /ellipsoid_fitter/ellipsoids:
        publisher:
          depth: 100
          durability: volatile
          history: keep_last
          reliability: reliable
      /ellipsoid_fitter/inliers:
        publisher:
          depth: 2
          durability: volatile
          history: keep_last
          reliability: reliable
      /ellipsoid_fitter/markers:
        publisher:
          depth: 10
          durability: volatile
          history: keep_last
          reliability: reliable
      /points:
        subscription:
          depth: 5
          durability: volatile
          history: keep_last
          reliability: best_effort
    scene:
      cluster_gap: 0.08
      enabled: true
      max_objects: 128
      max_planes: 8
      min_plane_area: 2.0
      min_points: 3
      near_range: 2.0
      plane_tolerance: 0.04
    sensor:
      frame: ''
      unknown: false
    start_type_description_service: true
    target_frame: base_link
    topics:
    - points
    tracking:
      max_distance: 0.7
      timeout: 0.5
      velocity_window: 0.5
    use_sim_time: false
    voxel:
      leaf_size: 0.0
