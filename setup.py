"""Drives the CMake build for pip. colcon uses CMakeLists.txt directly.

ELLIPSOID_FITTER_ROS names the ROS wheels to build against: kilted, jazzy, or OFF for no node.
"""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import zlib
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "ellipsoid_fitter_ros"
HAS_ROS_WHEELS = (platform.system(), platform.machine()) == ("Linux", "x86_64")
DISTRO = os.environ.get("ELLIPSOID_FITTER_ROS") or ("kilted" if HAS_ROS_WHEELS else "OFF")
if DISTRO not in ("kilted", "jazzy", "OFF"):
    sys.exit(f"ELLIPSOID_FITTER_ROS must be kilted, jazzy or OFF, not {DISTRO!r}")
# In compat/. Each of a group builds on those before it, so a group is left out if any of it is really installed.
STAND_INS = [["tf2_msgs"], ["vision_msgs"], ["object_recognition_msgs", "octomap_msgs", "moveit_msgs"]]


def build_requirements() -> list[str]:
    names = ["build"] if DISTRO == "OFF" else ["build", f"build-{DISTRO}"]
    lines = [line for name in names for line in Path(f"requirements/{name}.txt").read_text().splitlines()]
    return [line for line in lines if not line.startswith("#")]


def ament_prefix() -> Path | None:
    """Where ament is: the venv, or pip's isolated environment, which is not sys.prefix."""
    spec = DISTRO != "OFF" and importlib.util.find_spec("ament_package")
    return Path(spec.origin).parents[4] if spec else None


def is_really_installed(package: str, ament: Path) -> bool:
    prefixes = [ament, *filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))]
    manifests = filter(Path.exists, (Path(prefix, "share", package, "package.xml") for prefix in prefixes))
    return any(b"<version>0.0.0<" not in manifest.read_bytes() for manifest in manifests)


def staged_stand_ins(ament: Path) -> list[Path]:
    stages: list[Path] = []
    for group in STAND_INS:
        if not any(is_really_installed(package, ament) for package in group):
            first = len(stages)
            for package in group:
                stages.append(build_and_stage(f"compat/{package}", [*stages[first:], ament]))
    return stages


def build_and_stage(source: str, ros_prefixes: list[Path]) -> Path:
    """Builds a CMake project, incrementally, and returns the folder that it is installed in."""
    environment = dict(os.environ)
    environment["PATH"] += os.pathsep + sysconfig.get_path("scripts")  # a venv that is not activated
    options = [f"-S{source}", f"-DPython3_EXECUTABLE={sys.executable}", f"-DWITH_ROS={bool(ros_prefixes)}"]
    if ros_prefixes:
        environment["AMENT_PREFIX_PATH"] = os.pathsep.join(map(str, ros_prefixes))
        options += [f"-DCMAKE_PREFIX_PATH={';'.join(map(str, ros_prefixes))}", "-DBUILD_TESTING=OFF"]
    # The tools' paths are cached by CMake, and an isolated build has new ones every time.
    identity = [*options, os.getcwd(), shutil.which("ninja", path=environment["PATH"])]
    build = Path(f"build/cmake-{zlib.crc32(repr(identity).encode()):08x}").resolve()
    stage = build / "stage"

    def cmake(*arguments: object) -> None:
        subprocess.check_call(["cmake", *map(str, arguments)], env=environment)

    if not (build / "build.ninja").exists():
        cmake("-GNinja", f"-B{build}", "-DPYTHON_INSTALL_DIR=python", "-Wno-dev", "--no-warn-unused-cli", *options)
    cmake("--build", build, "--parallel", os.cpu_count() or 1)
    shutil.rmtree(stage, ignore_errors=True)
    cmake("--install", build, "--prefix", stage)
    return stage


def files_in(root: Path, *patterns: str) -> list[Path]:
    found = (path for pattern in patterns for path in root.glob(pattern))
    return [path for path in found if path.is_file() and "__pycache__" not in path.parts]


def copy(root: Path, patterns: list[str], destination: Path) -> None:
    """Replaces by rename: writing into a library would crash the processes that have it loaded."""
    for path in files_in(root, *patterns):
        target = destination / path.relative_to(root)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(shutil.copy(path, f"{target}.{os.getpid()}.new"), target)


class CMakeBuild(build_ext):
    def run(self) -> None:
        ament = ament_prefix()
        stages = [build_and_stage(".", [ament]), *staged_stand_ins(ament)] if ament else [build_and_stage(".", [])]
        if self.editable_mode:
            self.install_in_place(stages)
        else:
            self.add_to_wheel(stages)

    def install_in_place(self, stages: list[Path]) -> None:
        """Editable wheels drop data files, so the type support and the ament index are copied by hand."""
        for stage in stages:
            copy(stage / "python", [f"{PACKAGE}/*.so", f"{PACKAGE}/msg/*.py", f"{PACKAGE}/srv/*.py"], Path())
            copy(stage / "python", ["*_msgs/**/*"], Path(sysconfig.get_path("platlib")))
            copy(stage, ["include/**/*", "lib/**/*", "share/**/*"], Path(sys.prefix))

    def add_to_wheel(self, stages: list[Path]) -> None:
        shutil.rmtree(self.build_lib, ignore_errors=True)  # setuptools keeps the files of earlier builds
        self.distribution.data_files = []
        for stage in stages:
            copy(stage / "python", [f"{PACKAGE}/**/*", "*_msgs/**/*"], Path(self.build_lib))
            for path in files_in(stage, "include/**/*", "lib/**/*", "share/**/*"):
                self.distribution.data_files.append((str(path.parent.relative_to(stage)), [os.path.relpath(path)]))


setup(
    packages=find_packages(include=[f"{PACKAGE}*"], exclude=[f"{PACKAGE}.msg", f"{PACKAGE}.srv"]),
    ext_modules=[Extension(f"{PACKAGE}._kernels", [])],
    cmdclass={"build_ext": CMakeBuild},
    setup_requires=build_requirements(),
)
