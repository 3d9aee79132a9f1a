import math

import pytest

from ellipsoid_fitter_ros import Config, ConfigError
from ellipsoid_fitter_ros.config import PARAMETERS
from ellipsoid_fitter_ros.config.files import parse_assignment, read_parameters

ORDINARY = """\
# Tuned for the café's table
ellipsoid_fitter:
  ros__parameters:
    use_sim_time: true
    qos_overrides:
      /points: {subscription: {reliability: reliable}}
    topics: [left, right]
    voxel.leaf_size: 5e-3
    crop:
      max_z: 1
      min_z: -.inf
    crop:
      max_x: 2.5
    exclude: {boxes: [0, 0, 0, 1, 1, 0.5]}
other_node:
  ros__parameters:
    topics: [scan]
    rate: 10
    mode: fast
"""
ORDINARY_VALUES = {
    "topics": ["left", "right"],
    "voxel.leaf_size": 0.005,
    "crop.max_z": 1.0,
    "crop.max_x": 2.5,
    "exclude.boxes": [0, 0, 0, 1, 1, 0.5],
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "params.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def sections(*pairs):
    return "".join(f"{pattern}:\n  ros__parameters: {{{values}}}\n" for pattern, values in pairs)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("mark", "codec"), [("", "utf-8"), *(("\ufeff", f"utf-{c}") for c in ("8", "16-le", "16-be"))])
def test_an_ordinary_file_as_any_editor_saves_it(saved, newline, mark, codec):
    path = saved((mark + ORDINARY.replace("\n", newline)).encode(codec))
    assert Config.load(path) == Config.load(str(path)) == Config.load(None, ORDINARY_VALUES)


@pytest.mark.parametrize(
    "pattern", ["/robot/ellipsoid_fitter", "/*/ellipsoid_fitter", "/robot/front_fitter", "/robot/**", "/robot/*"]
)
def test_finds_the_section_of_a_node_that_runs_under_another_name(saved, pattern):
    content = sections(
        ("/**", "fuse: false, target_frame: map"), (pattern, "fuse: true"), ("/planner", "target_frame: odom, hz: 5")
    )
    assert read_parameters(saved(content), PARAMETERS) == {"fuse": True, "target_frame": "map"}


def test_the_default_name_is_preferred_and_two_others_are_ambiguous(saved):
    others = ("/a/ellipsoid_fitter", "target_frame: a"), ("/b/ellipsoid_fitter", "target_frame: b")
    assert Config.load(saved(sections(("ellipsoid_fitter", "target_frame: c"), *others))).target_frame == "c"
    with pytest.raises(ConfigError, match="which of /a/ellipsoid_fitter, /b/ellipsoid_fitter"):
        Config.load(saved(sections(*others)))


def test_an_unknown_name_is_refused_unless_it_may_be_meant_for_another_node(saved):
    for pattern in "/**", "ellipsoid_fitter", "renamed":
        with pytest.raises(ConfigError, match="'fuze'; did you mean fuse"):
            Config.load(saved(sections((pattern, "fuze: true"))))
    shared = saved(sections(("/**", "robot_name: r2"), ("ellipsoid_fitter", "target_frame: map")))
    with pytest.warns(UserWarning, match="robot_name"):
        assert Config.load(shared).target_frame == "map"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no parameters"),
        ("---\n# nothing\n", "no parameters"),
        ("fuse: true\n", "line 1: a value must stand under a node's name"),
        ("/**:\n  ros_parameters:\n    fuse: true\n", "line 3: .*'ros__parameters'"),
        ("ros__parameters:\n  fuse: true\n", "must stand under a node's name"),
        ("/**:\n  ros__parameters:\n  fuse: true\n", "line 2: .*indented below it"),
        ("/**:\n  ros__parameters:\n    target_frame:\n", "line 3: the value is missing"),
        ("/**:\n\tros__parameters: {}\n", "line 2: not valid YAML"),
        ("/**:\n  ros__parameters: {topics: [a\n", "not valid YAML"),
        ("- a\n- b\n", "line 1"),
        (sections(("my-node", "fuse: true")), "'/my-node' is not a valid node name"),
        (sections(("/**", "a: &one 1, b: *one")), "line 2: .*aliases"),
        (sections(("/**", "exclude.boxes: [[0, 0, 0, 1, 1, 1]]")), "one flat list"),
        (sections(("/**", "[a]: 1")), "a key must be a name"),
        (ORDINARY.encode("cp1252"), "line 1: not UTF-8"),
        (ORDINARY.encode("utf-16-le"), "not UTF-8"),
    ],
)
def test_a_wrong_file_is_refused_with_its_name_and_the_cause(saved, content, cause):
    with pytest.raises(ConfigError, match=f"params.yaml: .*{cause}"):
        Config.load(saved(content))


def test_a_source_that_is_no_file(tmp_path):
    with pytest.raises(ConfigError, match="tabeltop: no such file, and not one of the presets lidar, single, tabletop"):
        Config.load("tabeltop")
    with pytest.raises(ConfigError, match="cannot be read"):
        Config.load(tmp_path)


def test_many_wildcards_do_not_take_for_ever(saved):
    content = sections(("/n" * 100 + "/ellipsoid_fitter", "target_frame: map"), ("/**" * 100 + "/other", "hz: 1"))
    assert Config.load(saved(content)).target_frame == "map"


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("voxel.leaf_size:=1e-3", "voxel.leaf_size", 0.001),
        ("crop.min_x:=-inf", "crop.min_x", -math.inf),
        ("scene.enabled:=True", "scene.enabled", True),
        ("ellipsoid_fitter:fuse:=off", "fuse", False),
        ("topics:=[/a, '1']", "topics", ["/a", "1"]),
        ("exclude.boxes:=[]", "exclude.boxes", []),
        ("target_frame:=", "target_frame", ""),
        ("target_frame := a:=b", "target_frame", "a:=b"),
    ],
)
def test_assignments(text, name, value):
    assert repr(parse_assignment(text)) == repr((name, value))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fuse=true", "name:=value, not 'fuse=true'"),
        (":=1", "name:=value"),
        ("topics:=[a", r"'\[a' for topics: not valid YAML"),
        ("crop:={min_x: 1}", "one flat list"),
        ("target_frame:=\udcff", "UTF-8"),
    ],
)
def test_a_wrong_assignment_is_refused(text, cause):
    with pytest.raises(ConfigError, match=cause):
        parse_assignment(text)


@pytest.mark.parametrize("line", ["\tfuse: false", "    fuse:\u00a0false"])
def test_a_false_space_is_named_with_its_line(tmp_path, line):
    (tmp_path / "a.yaml").write_text(f"/**:\n  ros__parameters:\n{line}\n", encoding="utf-8")
    with pytest.raises(ConfigError, match="line 3 has a tab or a no-break space"):
        Config.load(tmp_path / "a.yaml")
