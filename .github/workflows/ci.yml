name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  # No ROS installation: what `make test` does on a user's machine.
  wheels:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        distro: [jazzy, kilted]
    env:
      ELLIPSOID_FITTER_ROS: ${{ matrix.distro }}
    steps:
      - uses: actions/checkout@v4
      - name: make lint, make test, and with Kilted make sanitize
        run: .ci/run
      - run: make fuzz ARGS="--seed 0 --cases 500"
        if: matrix.distro == 'kilted'

  # ROS from apt: rosdep keys, colcon, the real tf2_msgs, launch and sensor_msgs_py, and ARM.
  ros:
    runs-on: ${{ matrix.machine }}
    container:
      image: ros:${{ matrix.distro }}-ros-base
      options: --shm-size=1g
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        distro: [jazzy, kilted]
        machine: [ubuntu-24.04, ubuntu-24.04-arm]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/ellipsoid_fitter_ros
      - name: Install the dependencies
        run: |
          apt-get update
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src --ignore-src -y
      - name: Build
        run: |
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build --event-handlers console_cohesion+
      - name: Test the installed package
        run: |
          source install/setup.bash
          colcon test --event-handlers console_cohesion+ --return-code-on-test-failure
          ellipsoid-fitter demo --seconds 1
