"""Recorded bags and point-cloud files, analysed without ROS."""

from ellipsoid_fitter_ros.offline.errors import RecordingError
from ellipsoid_fitter_ros.offline.recording import RecordedResult, fit_recording
from ellipsoid_fitter_ros.offline.records import as_record

__all__ = ["RecordedResult", "RecordingError", "as_record", "fit_recording"]
