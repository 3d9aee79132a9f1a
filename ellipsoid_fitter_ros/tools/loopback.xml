<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS profile of the demo, tests and benchmarks: config/large_clouds.xml, but confined to this machine. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>roomy_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>67108864</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>this_machine</transport_id>
      <type>UDPv4</type>
      <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="ellipsoid_fitter_loopback" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <!-- By default, a process that starts second may be found only after three seconds. -->
          <leaseAnnouncement><sec>0</sec><nanosec>250000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>roomy_shared_memory</transport_id>
        <transport_id>this_machine</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
