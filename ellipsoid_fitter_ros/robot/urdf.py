"""The collision shapes of a URDF."""

import io
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ellipsoid_fitter_ros.geometry.transform import RigidTransform
from ellipsoid_fitter_ros.robot.resources import library, read_file, resolved
from ellipsoid_fitter_ros.robot.shapes import Mesh, Part, Primitive, RobotError


def parts_in(text: str | bytes, folder: Path | None) -> list[Part]:
    """Raises RobotError. Joints are not read: the transform tree places the links."""
    parts = []
    for link in _links(text):
        try:
            parts += [
                Part(link.attrib["name"].lstrip("/"), _shape(each.geometry, folder), RigidTransform.of(each.origin))
                for each in _collisions(link)
            ]
        except (ValueError, KeyError, TypeError, IndexError) as error:
            cause = error if isinstance(error, RobotError) else f"its collision element is malformed ({error!r})"
            raise RobotError(f"the robot's link {link.get('name')!r}: {cause}") from None
    if not parts:
        raise RobotError("the robot's description has no link with a collision shape")
    return parts


def _links(text: str | bytes) -> list[ElementTree.Element]:
    """yourdfpy would mend broken XML, and lose links without a word."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise RobotError(f"the robot's description is not XML: {error}") from None
    if root.tag != "robot":
        raise RobotError(f"the robot's description is no URDF: it starts with <{root.tag[:40]}>, not <robot>")
    if any("xacro" in element.tag for element in root.iter()):
        raise RobotError("the robot's description is a xacro file; expand it first, with xacro")
    return [link for link in root.findall("link") if link.find("collision") is not None]


def _collisions(link: ElementTree.Element) -> Any:
    """Only they are handed over, so that a fault in a visual or an inertia does no harm."""
    robot = ElementTree.Element("robot", name="")
    ElementTree.SubElement(robot, "link", name="").extend(link.findall("collision"))
    file = io.BytesIO(ElementTree.tostring(robot))
    with np.errstate(all="ignore"):  # an origin that is not finite is refused later
        model = library("yourdfpy").URDF.load(file, build_scene_graph=False, load_meshes=False)
    return model.robot.links[0].collisions


def _shape(geometry: Any, folder: Path | None) -> Primitive | Mesh:
    if geometry.box:
        return Primitive.box(*geometry.box.size.tolist())
    if geometry.cylinder:
        return Primitive.cylinder(geometry.cylinder.radius, geometry.cylinder.length)
    if geometry.sphere:
        return Primitive.sphere(geometry.sphere.radius)
    address, scale = geometry.mesh.filename or "", 1.0 if geometry.mesh.scale is None else geometry.mesh.scale
    path, trimesh = resolved(address, folder), library("trimesh")
    file, kind = io.BytesIO(read_file(path, f"the mesh {address}")), path.suffix[1:].lower()
    if kind == "dae":
        library("collada")
    try:
        scene = trimesh.load_scene(file, kind, process=False)
        # Of the formats, only COLLADA has a unit that ROS heeds.
        metres = trimesh.units.unit_conversion(scene.units, "meters") if kind == "dae" and scene.units else 1.0
        mesh = scene.to_mesh()
        return Mesh(np.asarray(mesh.vertices) * metres * scale, mesh.faces)
    except Exception as error:  # each format's reader has errors of its own
        raise RobotError(f"cannot read the mesh {address}: {error}") from None
