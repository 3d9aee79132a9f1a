"""The reader gives what a real node gets from the same file or `-p` argument."""

import ast
import json
import os
import subprocess
import sys

import pytest

from ellipsoid_fitter_ros import ConfigError
from ellipsoid_fitter_ros.config.files import parse_assignment, read_parameters
from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing

pytestmark = pytest.mark.skipif(bool(why_ros_is_missing()), reason=why_ros_is_missing())

ASK_RCL = """
import json, sys
from ellipsoid_fitter_ros.tools.loopback import confine_to_loopback
confine_to_loopback()
import rclpy

def values(arguments, namespace):
    try:
        node = rclpy.create_node("ellipsoid_fitter", namespace=namespace, cli_args=["--ros-args", *arguments])
    except RuntimeError:
        return "refused"
    found = {name: repr(parameter.value) for name, parameter in node._parameter_overrides.items()}
    node.destroy_node()
    return found

rclpy.init()
keeps_the_participant = rclpy.create_node("keeper")
print(repr([values(*case) for case in json.load(sys.stdin)]))
"""

SCALARS = [
    *("1", "-1", "+1", "0", "-0", "010", "08", "0x1F", "0o17", "0b1", "1_000", "12:30", "9223372036854775808"),
    *("1.", ".5", "1e-3", "1E3", "-2.5e+2", "1,5", "1e", ".inf", "-.INF", "+.Inf", ".iNf", "inf", "-Infinity", "NaN"),
    *(".nan", "y", "N", "yes", "On", "OFF", "tRue", "null", "~", "2024-01-01", "'1'", '"true"', '""', "!!str 1"),
    *("a b", "a # comment", "[1, 2]", "[1e-3, 0.5]", "[a, '1']", "[yes, no]", "[a", "*alias", "&anchor 1"),
]
PATTERNS = [
    *("/**", "/*", "**", "*", "ellipsoid_fitter", "/ellipsoid_fitter", "/**/ellipsoid_fitter", "/*/*", "/**/*"),
    *("/other", "/robot/*", "/robot/**", "/other/**", "/robot/other", "bad-name", "/a//b", "/ellipsoid_*"),
]
FILES = [
    *(("/", f"/**:\n  ros__parameters:\n    a: {scalar}\n") for scalar in [*SCALARS, "", "|-\n      12", "\t1"]),
    *(
        (
            space,
            f"{space.rstrip('/')}/ellipsoid_fitter: {{ros__parameters: {{a: 1, b: 1}}}}\n"
            f"'{pattern}': {{ros__parameters: {{a: 2}}}}",
        )
        for space in ("/", "/robot")
        for pattern in PATTERNS
        if space == "/" or pattern.strip("/") != "ellipsoid_fitter"  # which would be taken for the node
    ),
    ("/robot", "robot:\n  other: {ros__parameters: {a: 1}}\n  ellipsoid_fitter: {ros__parameters: {a: 2}}"),
    ("/a/b", "/a:\n  b/ellipsoid_fitter: {ros__parameters: {a: 2}}"),
    ("/", "/**: {ros__parameters: {a: {b: 1, c: {d: 2}}, e: 3, a: {f: 4, b: 5}, a.c.d: 6, g.h: {i: 7}}}"),
    (
        "/",
        "/**: {ros__parameters: {a: 1}}\nellipsoid_fitter: {ros__parameters: {a: 2}}\n/**: {ros__parameters: {a: 3}}",
    ),
    ("/", "/**: {ros__parameters: {a: 1}}\n---\n/**: {ros__parameters: {b: 2}}"),
    ("/", "/**:\n  ros__parameters:\n    a:\n    - 1\n    - 2\n"),
    ("/", "/**:\n  ros__parameters:\n"),
    ("/", "ros__parameters: {a: 1}"),
    ("/", "a: 1"),
]
ENCODED = [
    ("\ufeff/**:\r\n  ros__parameters: {a: é}\r\n").encode(codec) for codec in ("utf-8", "utf-16-le", "utf-16-be")
]
ENCODED += ["/**: {ros__parameters: {a: é}}".encode(codec) for codec in ("cp1252", "utf-16-le")]


def ours(read):
    try:
        return {name: repr(value) for name, value in read().items()}
    except ConfigError:
        return "refused"


def test_files_and_assignments_read_as_in_a_real_node(tmp_path):
    cases, expected = [], {}
    for index, (namespace, content) in enumerate([*FILES, *(("/", content) for content in ENCODED)]):
        path = tmp_path / f"{index}.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        cases.append((["--params-file", str(path)], namespace))
        expected[repr(content)] = ours(lambda path=path: read_parameters(path))
    for text in (f"a.b:={scalar}" for scalar in SCALARS):
        cases.append((["-p", text], "/"))
        expected[text] = ours(lambda text=text: dict([parse_assignment(text)]))

    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    answer = subprocess.run(
        [sys.executable, "-c", ASK_RCL],
        input=json.dumps(cases),
        env=environment,
        text=True,
        capture_output=True,
        timeout=200,
    )

    assert answer.returncode == 0, answer.stderr
    assert dict(zip(expected, ast.literal_eval(answer.stdout.splitlines()[-1]), strict=True)) == expected
