# A spinning or solid-state lidar, indoors or outdoors.
/**:
  ros__parameters:
    scene:
      enabled: true
