"""Keeps the DDS traffic of the demo, tests and benchmarks on this machine, and apart from any robot's."""

import ctypes
import fcntl
import os
import socket
import struct
import subprocess
import sys
from pathlib import Path

PROFILE = Path(__file__).with_suffix(".xml")
NODE_PROFILE = PROFILE.with_stem("loopback_node")
_NEW_MOUNTS, _NEW_USER, _NEW_NETWORK = 0x20000, 0x10000000, 0x40000000  # flags of unshare(2)
_RECURSIVELY_PRIVATE = 0x4000 | 0x40000  # flags of mount(2)
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1  # netdevice(7)
_OUTWARD_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
)


def confine_to_loopback() -> None:
    """For this process and its children; call it before rclpy starts. Namespaces are used where they are allowed."""
    from ellipsoid_fitter_ros.ros.transport import profile_variable  # not at the top: this file also runs alone

    for name in _OUTWARD_SETTINGS:
        os.environ.pop(name, None)
    os.environ[profile_variable()] = str(PROFILE)
    os.environ["RMW_IMPLEMENTATION"] = "rmw_fastrtps_cpp"  # the one that reads the profile
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(50 + os.getpid() % 50)
    if sys.platform == "linux" and _namespaces_work():
        _enter_namespaces()


def run_module(module: str, *arguments: object, capture: bool = False) -> tuple[int, str]:
    """Runs a module that calls `confine_to_loopback`, and returns its exit status and what was captured.

    Only a process with a single thread may enter a user namespace, so NumPy must not start its own.
    """
    command = [sys.executable, "-m", module, *map(str, arguments)]
    output = subprocess.PIPE if capture else None
    with subprocess.Popen(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, stdout=output, text=True) as child:
        try:
            text = child.communicate()[0]
        finally:
            child.terminate()
    return child.returncode, text or ""


def _namespaces_work() -> bool:
    """Tried in a child, for there is no way back: some systems grant a namespace, but no right to set it up."""
    return subprocess.run([sys.executable, "-I", "-S", __file__], stderr=subprocess.DEVNULL).returncode == 0


def _enter_namespaces() -> None:
    """A network that has nothing but loopback, and shared memory that vanishes with the last process."""
    libc = ctypes.CDLL(None)
    user, group = os.geteuid(), os.getegid()
    if libc.unshare(_NEW_NETWORK | _NEW_MOUNTS | (_NEW_USER if user else 0)) != 0:
        return
    if user:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    if libc.mount(None, b"/", None, ctypes.c_ulong(_RECURSIVELY_PRIVATE), None) == 0:
        libc.mount(b"tmpfs", b"/dev/shm", b"tmpfs", ctypes.c_ulong(0), None)


if __name__ == "__main__":
    _enter_namespaces()
