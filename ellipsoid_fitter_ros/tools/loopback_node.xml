<?xml version="1.0" encoding="UTF-8"?>
<!-- The node's Fast DDS profile in the demo, tests and benchmarks: loopback.xml with the queue of ros/transport.xml. -->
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
