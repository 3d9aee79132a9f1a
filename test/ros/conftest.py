"""Real nodes in processes of their own, over real DDS that stays on this machine."""

import itertools
from contextlib import ExitStack

import pytest

from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing

# These import ROS at their top. The others skip by themselves.
collect_ignore_glob = ["test_node_*.py"] if why_ros_is_missing() else []
_namespaces = (f"/test_{number}" for number in itertools.count())


@pytest.fixture(scope="session")
def confined():
    if cause := why_ros_is_missing():
        pytest.skip(cause)
    from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback

    confine_to_loopback()


@pytest.fixture
def start_node(confined, tmp_path):
    """Starts a node with these parameters, for one test."""
    from live_node import running_node

    with ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(running_node(next(_namespaces), tmp_path, *args, **kwargs))


@pytest.fixture(scope="session")
def _shared_node(confined, tmp_path_factory):
    from live_node import running_node

    with running_node(next(_namespaces), tmp_path_factory.mktemp("node")) as node:
        yield node


@pytest.fixture
def node(_shared_node):
    """An active node with the default settings and no past. It is shared, since a start takes a second or two."""
    assert _shared_node.process.poll() is None, _shared_node.log()
    _shared_node.reset()
    yield _shared_node
    assert _shared_node.process.poll() is None
    assert "Traceback" not in _shared_node.log()
