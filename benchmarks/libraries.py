"""A peer's library that needs more than pip can install."""

from types import ModuleType


def load_open3d() -> ModuleType:
    try:
        import open3d
    except (ImportError, OSError) as error:
        remedy = "On Debian: apt install libusb-1.0-0 libgl1 libegl1"
        raise SystemExit(f"Open3D does not load ({error}). {remedy}") from None
    return open3d
