"""Robust ellipsoid fitting and collision bounds for point clouds."""

from ellipsoid_fitter_ros.cloud.decode import CloudError, decode_points
from ellipsoid_fitter_ros.cloud.sweep import Sweep
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.collision import BlindError, Clearance, clearance
from ellipsoid_fitter_ros.config import Config, ConfigError
from ellipsoid_fitter_ros.fitting.fit import fit_ellipsoid
from ellipsoid_fitter_ros.fitting.many import fit_ellipsoids
from ellipsoid_fitter_ros.fitting.mixture import MixtureOptions
from ellipsoid_fitter_ros.fitting.result import Fit, FitError
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.distance import Separation, distance_between, distance_to_capsules
from ellipsoid_fitter_ros.geometry.ellipsoid import Ellipsoid
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.obstacle import Obstacle
from ellipsoid_fitter_ros.pipeline import Pipeline
from ellipsoid_fitter_ros.robot import Robot, RobotError

__all__ = [
    "BlindError",
    "Clearance",
    "CloudError",
    "Config",
    "ConfigError",
    "Ellipsoid",
    "Fit",
    "FitError",
    "Frame",
    "MixtureOptions",
    "Obstacle",
    "Pipeline",
    "RigidTransform",
    "Robot",
    "RobotError",
    "Separation",
    "Slab",
    "Status",
    "Sweep",
    "View",
    "clearance",
    "decode_points",
    "distance_between",
    "distance_to_capsules",
    "fit_ellipsoid",
    "fit_ellipsoids",
]
