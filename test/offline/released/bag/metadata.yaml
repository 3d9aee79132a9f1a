rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    ellipsoid_fitter_parameters: '{"topics": ["points"], "target_frame": "", "fuse":
      false, "autostart": true, "input.keep_all": false, "input.timeout": 2.0, "input.transform_wait":
      0.2, "sensor.frame": "", "sensor.unknown": false, "crop.min_x": -Infinity, "crop.max_x":
      Infinity, "crop.min_y": -Infinity, "crop.max_y": Infinity, "crop.min_z": -Infinity,
      "crop.max_z": Infinity, "crop.negative": false, "crop.min_range": 0.0, "crop.max_range":
      Infinity, "exclude.boxes": [], "exclude.frame": "", "voxel.leaf_size": 0.0,
      "fit.method": "auto", "scene.enabled": true, "scene.max_planes": 4, "scene.min_plane_area":
      0.2, "scene.plane_tolerance": 0.008, "scene.cluster_gap": 0.01, "scene.near_range":
      1.0, "scene.min_points": 6, "scene.max_objects": 64, "bounds.margin": 0.0, "bounds.detail":
      0.1, "bounds.support_height": 0.1, "tracking.max_distance": 0.15, "tracking.timeout":
      0.5, "tracking.velocity_window": 0.5}'
  duration:
    nanoseconds: 200000000
  files:
  - duration:
      nanoseconds: 200000000
    message_count: 6
    path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 1700000000000000000
  message_count: 6
  relative_file_paths:
  - bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 3
    topic_metadata:
      name: /ellipsoid_fitter/ellipsoids
      offered_qos_profiles: ''
      serialization_format: cdr
      type: ellipsoid_fitter_ros/msg/EllipsoidFitArray
      type_description_hash: 
        RIHS01_52a3ced4d3ce1c2ffd90e9e10c3da6ff76cf224334c8ddf6ebe5c947284a4d36
  - message_count: 3
    topic_metadata:
      name: /ellipsoid_fitter/markers
      offered_qos_profiles: ''
      serialization_format: cdr
      type: visualization_msgs/msg/MarkerArray
      type_description_hash: 
        RIHS01_86cb8800b6fb05b5eff1abd7a56f62a5641d3ae9a1c29e78e67e704f1d067dcf
  version: 8
