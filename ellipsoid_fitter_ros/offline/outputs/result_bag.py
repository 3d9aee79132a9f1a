"""The arrays and markers as a ROS 2 bag."""

import json
from functools import cache
from pathlib import Path

import yaml
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import get_types_from_msg
from rosbags.typesys.store import Typestore

from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.offline.bags.message import standard_types
from ellipsoid_fitter_ros.offline.errors import UsageError
from ellipsoid_fitter_ros.offline.inputs import is_bag
from ellipsoid_fitter_ros.offline.job import Entry
from ellipsoid_fitter_ros.offline.outputs.staging import Output, Staged

_TOPICS = {
    "/ellipsoid_fitter/ellipsoids": "ellipsoid_fitter_ros/msg/EllipsoidFitArray",
    "/ellipsoid_fitter/markers": "visualization_msgs/msg/MarkerArray",
}
_SETTINGS_KEY = "ellipsoid_fitter_parameters"
_FILE_INTERVAL_NS = 100_000_000  # cloud files have no time, and are played one after another
# An install carries the definitions in the package; a checkout has them at its top.
_DEFINITION_FOLDERS = (Path(__file__).parents[1] / "definitions", Path(__file__).resolve().parents[3] / "msg")


@cache
def result_types() -> Typestore:
    types = standard_types()
    for path in next(folder for folder in _DEFINITION_FOLDERS if folder.is_dir()).glob("*.msg"):
        types.register(get_types_from_msg(path.read_text(encoding="utf-8"), f"ellipsoid_fitter_ros/msg/{path.stem}"))
    return types


class ResultBag(Output):
    def __init__(self, place: Staged, config: Config) -> None:
        if place.target == place.path or (place.target.exists() and not _may_replace(place.target)):
            raise UsageError(f"--bag {place.name} is neither a new folder nor an earlier result bag")
        # Version 9 changed how QoS is written, which older rosbag2 cannot parse.
        super().__init__(Writer(place.path, version=8, storage_plugin=StoragePlugin.MCAP))
        self._file.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._file.set_custom_data(_SETTINGS_KEY, json.dumps(config.as_dict()))
        self._file.open()
        self._connections = [self._file.add_connection(*topic, typestore=result_types()) for topic in _TOPICS.items()]
        self._time_ns = -_FILE_INTERVAL_NS

    def add(self, entry: Entry) -> None:
        from_bag = is_bag(Path(entry.record["input"]))
        self._time_ns = max(entry.record["record_ns"], 0) if from_bag else self._time_ns + _FILE_INTERVAL_NS
        arrays, markers = self._connections
        for place, data in enumerate(entry.messages):
            self._file.write(markers if place else arrays, self._time_ns, data)


def _may_replace(folder: Path) -> bool:
    """Only if it is empty, or holds a bag that this command wrote and nothing else."""
    try:
        if not (names := {path.name for path in folder.iterdir()}):
            return True
        metadata = yaml.safe_load((folder / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        return _SETTINGS_KEY in metadata["custom_data"] and names <= {"metadata.yaml", *metadata["relative_file_paths"]}
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError):
        return False
