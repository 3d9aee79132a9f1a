<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS profile for the process that PUBLISHES large clouds. The default shared-memory segment holds half a
     megabyte, so best-effort clouds are lost; this one holds a dozen of 640 x 480 points. UDP stays as by default.
     Name this file in FASTDDS_DEFAULT_PROFILES_FILE (Kilted) or FASTRTPS_DEFAULT_PROFILES_FILE (Jazzy). -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>roomy_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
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
