"""Robust ellipsoid fitting and collision bounds for point clouds."""

from ellipsoid_fitter_ros.config import Config, ConfigError
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.scene.obstacle import Obstacle

__all__ = [
    "Config",
    "ConfigError",
    "Ellipsoid",
    "Fit",
    "FitError",
    "Frame",
    "Obstacle",
    "RigidTransform",
    "Slab",
    "Status",
]
