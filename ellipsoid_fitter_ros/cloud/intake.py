"""One source's way from its views to a region."""

from collections.abc import Sequence

from ellipsoid_fitter_ros.cloud.region import Region
from ellipsoid_fitter_ros.cloud.view import View
from ellipsoid_fitter_ros.config import Config
from ellipsoid_fitter_ros.stopwatch import Stopwatch


class Intake:
    def region(self, views: Sequence[View], stamp_ns: int, config: Config, watch: Stopwatch) -> Region:
        """Raises CloudError."""
        return Region.of(views, config, watch)
