<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS profile for the process that PUBLISHES large clouds, and for the node. UDP stays as by default.
     The publisher needs the segment. The default one holds half a megabyte, so best-effort clouds are lost; this one
     holds a dozen of 640 x 480 points.
     The node needs the other two numbers to lose no service call while it is stalled. By default its queue is full
     after seven such clouds, and is thrown away after a second or two; this one lasts three seconds at 30 Hz.
     Name this file in FASTDDS_DEFAULT_PROFILES_FILE (Kilted) or FASTRTPS_DEFAULT_PROFILES_FILE (Jazzy). -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>roomy_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
      <port_queue_capacity>8192</port_queue_capacity>
      <healthy_check_timeout_ms>3000</healthy_check_timeout_ms>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>network</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_clouds" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>roomy_shared_memory</transport_id>
        <transport_id>network</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
