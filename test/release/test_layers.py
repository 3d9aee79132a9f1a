"""Imports point one way, and only ros/ and tools/ know ROS."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

NAME = "ellipsoid_fitter_ros"
PACKAGE = Path(__file__).parents[2] / NAME
GENERATED = {"msg", "srv"}

# A part may import only itself and those before it.
CORE = [
    *("allocator", "arrays", "stopwatch", "_kernels", "_core", "_core_avx2", "geometry", "config", "robot", "cloud"),
    *("fitting", "obstacle", "world", "frame", "pipeline", "collision", "stream", "messages", "__init__"),
]
LAYERS = [*CORE, "offline", "ros", "tools", "cli"]
ROS_PACKAGE = re.compile(
    r"rcl\w*|rmw\w*|rosidl\w*|ament\w*|launch\w*|tf2\w*|rosbag2_py|\w+_(msgs|srvs|interfaces)(_py)?"
)


def imports_of(path):
    """Full names, also of what is imported inside functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


IMPORTS = [
    (layer_of(path), f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}", name)
    for path in sorted(PACKAGE.rglob("*.py"))
    if layer_of(path) not in GENERATED
    for name in imports_of(path)
]


def is_ros(name):
    return bool(ROS_PACKAGE.fullmatch(name[0])) or (name[0] == NAME and name[1] in GENERATED)


def test_only_the_node_and_its_tools_import_ros():
    assert any(is_ros(name) for _, _, name in IMPORTS)
    assert [text for layer, text, name in IMPORTS if is_ros(name) and layer not in ("ros", "tools")] == []


def test_imports_follow_the_layers():
    assert {layer for layer, _, _ in IMPORTS} <= set(LAYERS), "give the new part its place in LAYERS"
    inner = [(layer, text, name[1]) for layer, text, name in IMPORTS if name[0] == NAME and not is_ros(name)]
    order = {layer: place for place, layer in enumerate(LAYERS)}
    assert [text for layer, text, used in inner if order.get(used, order["__init__"]) > order[layer]] == []


def test_the_core_needs_only_numpy_scipy_and_yaml():
    allowed = {NAME, "numpy", "scipy", "yaml", *sys.stdlib_module_names}
    assert [text for layer, text, name in IMPORTS if layer in CORE and name[0] not in allowed] == []


@pytest.mark.parametrize("module", [NAME, f"{NAME}.cli"])
def test_importing_loads_no_ros(module):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120).split()
    assert module in loaded
    assert [name for name in loaded if is_ros([*name.split("."), ""])] == []
