<?xml version="1.0" encoding="UTF-8"?>
<!-- The node's Fast DDS profile, unless the user has given settings: the default transports, with a longer queue.
     All topics and services share that queue. By default it is full after seven 640 x 480 clouds, and is thrown away
     when the process has stood still for a second or two. This one lasts for three seconds at 30 Hz. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>patient_shared_memory</transport_id>
      <type>SHM</type>
      <port_queue_capacity>8192</port_queue_capacity>
      <healthy_check_timeout_ms>3000</healthy_check_timeout_ms>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>network</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="ellipsoid_fitter" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>patient_shared_memory</transport_id>
        <transport_id>network</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
