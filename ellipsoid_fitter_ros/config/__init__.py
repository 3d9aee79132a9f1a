"""The settings: declared once in `settings`, checked by `parameter`, read by `files`."""

from ellipsoid_fitter_ros.config.files import preset_names, preset_path
from ellipsoid_fitter_ros.config.parameter import ConfigError, Parameter
from ellipsoid_fitter_ros.config.settings import PARAMETERS, Config

__all__ = ["PARAMETERS", "Config", "ConfigError", "Parameter", "preset_names", "preset_path"]
