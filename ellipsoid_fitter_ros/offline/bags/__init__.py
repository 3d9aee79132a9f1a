"""ROS 1 and ROS 2 bags, whole or damaged, as one stream of messages in time order."""

from ellipsoid_fitter_ros.offline.bags.bag import Bag
from ellipsoid_fitter_ros.offline.bags.message import Message

__all__ = ["Bag", "Message"]
