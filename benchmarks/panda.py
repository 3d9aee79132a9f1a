"""A Franka Panda on a cluttered table, with the true distances and contacts by Open3D and coal."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import coal
import numpy as np
import open3d
import trimesh
import yourdfpy
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from ellipsoid_fitter_ros import Ellipsoid, RigidTransform, Slab
from ellipsoid_fitter_ros.arrays import Floats, Points
from ellipsoid_fitter_ros.tools.raycast import Cylinder, Solid

PACKAGE = "example-robot-data"
BASE = "panda_link0"  # stands on the table
TABLE = Slab(np.array([0.2, 0, -0.025]), np.array([0.8, 0.8, 0.025]), np.eye(3))
Pose = dict[str, RigidTransform]  # link2world


def description() -> Path | None:
    files = (
        Path(folder, "cmeel.prefix/share", PACKAGE, "robots/panda_description/urdf/panda.urdf") for folder in sys.path
    )
    return next((file for file in files if file.is_file()), None)


class Surface:
    def __init__(self, mesh: trimesh.Trimesh) -> None:
        self.mesh, self._scene = mesh, open3d.t.geometry.RaycastingScene(nthreads=1)
        self._scene.add_triangles(mesh.vertices.astype(np.float32), mesh.faces.astype(np.uint32))
        self._middle, self._radius = mesh.bounds.mean(axis=0), np.linalg.norm(mesh.extents) / 2

    def cast(self, eye: Floats, rays: Points, link2world: RigidTransform) -> Floats:
        offset, ranges = link2world.apply(self._middle) - eye, np.full(len(rays), np.inf)
        rows = np.flatnonzero(rays @ offset >= np.sqrt(max(offset @ offset - self._radius**2, 0)))
        own = np.broadcast_arrays(link2world.inverse().apply(eye), rays[rows] @ link2world.rotation)
        ranges[rows] = self._scene.cast_rays(np.hstack(own).astype(np.float32), nthreads=1)["t_hit"].numpy()
        return ranges

    def distances(self, points: Points, link2world: RigidTransform, limit: float) -> Floats:
        """Negative inside, and inf for some of those that are beyond the limit."""
        places, found = link2world.inverse().apply(points), np.full(len(points), np.inf)
        low, high = self.mesh.bounds
        rows = np.flatnonzero(((places > low - limit) & (places < high + limit)).all(axis=1))
        if len(rows):
            found[rows] = self._scene.compute_signed_distance(places[rows].astype(np.float32), nthreads=1).numpy()
        return found


class Link(NamedTuple):
    looks: Surface
    shape: Surface
    body: Any  # the shape, for coal
    capsule: tuple[Points, float]  # around the shape: its two ends, and its radius


class Panda:
    def __init__(self, file: Path) -> None:
        self._root = next(folder for folder in file.parents if folder.name == PACKAGE)
        self._model = yourdfpy.URDF.load(str(file), load_meshes=False)
        self.links = {link.name: self._link(link) for link in self._model.robot.links if link.collisions}

    def random_pose(self, rng: np.random.Generator) -> Pose:
        self._model.update_cfg([rng.uniform(j.limit.lower, j.limit.upper) for j in self._model.actuated_joints])
        return {name: RigidTransform.of(self._model.get_transform(name)) for name in self.links}

    def cast(self, eye: Floats, rays: Points, pose: Pose) -> Floats:
        return np.min([link.looks.cast(eye, rays, pose[name]) for name, link in self.links.items()], axis=0)

    def distances(self, points: Points, pose: Pose, limit: float) -> Floats:
        return np.min([self.links[name].shape.distances(points, pose[name], limit) for name in pose], axis=0)

    def capsules(self, pose: Pose) -> tuple[Points, Points, Floats]:
        starts, ends = np.stack([pose[name].apply(self.links[name].capsule[0]) for name in pose], axis=1)
        return starts, ends, np.array([self.links[name].capsule[1] for name in pose])

    def touches(self, pose: Pose, solid: Solid) -> bool:
        if isinstance(solid, Ellipsoid):
            body = coal.Ellipsoid(solid.semi_axes)
        else:
            x, y, z = solid.half_extents
            body = coal.Cylinder(x, 2 * z) if isinstance(solid, Cylinder) else coal.Box(2 * x, 2 * y, 2 * z)
        place = coal.Transform3s(solid.rotation, solid.center)
        links = ((self.links[name].body, coal.Transform3s(at.rotation, at.translation)) for name, at in pose.items())
        return any(coal.collide(*link, body, place, coal.CollisionRequest(), coal.CollisionResult()) for link in links)

    def _link(self, link: Any) -> Link:
        looks, shape = (
            trimesh.util.concatenate(list(map(self._mesh, each))) for each in (link.visuals, link.collisions)
        )
        body = coal.BVHModelOBBRSS()
        body.beginModel(len(shape.faces), len(shape.vertices))
        body.addVertices(np.array(shape.vertices))
        body.addTriangles(np.array(shape.faces))
        body.endModel()
        return Link(Surface(looks), Surface(shape), body, _capsule(np.array(shape.vertices)))

    def _mesh(self, element: Any) -> trimesh.Trimesh:
        if box := element.geometry.box:
            mesh = trimesh.creation.box(box.size)
        else:
            loaded = trimesh.load_mesh(self._root / element.geometry.mesh.filename.partition(f"{PACKAGE}/")[2])
            mesh = trimesh.Trimesh(loaded.vertices, loaded.faces)
        return mesh if element.origin is None else mesh.apply_transform(element.origin)


def clutter(rng: np.random.Generator) -> list[Solid]:
    """The table, and fifteen boxes, cans and fruit around the arm."""
    solids: list[Solid] = [TABLE]
    for number in range(15):
        bearing, turn = rng.uniform(-1.8, 1.8), Rotation.from_euler("z", rng.uniform(0, np.pi)).as_matrix()
        x, y = rng.uniform(0.3, 0.7) * np.array([np.cos(bearing), np.sin(bearing)])
        a, b, height = *rng.uniform(0.03, 0.07, 2), rng.uniform(0.05, 0.2)
        kind, half = ((Slab, (a, b, height)), (Cylinder, (a, a, height)), (Ellipsoid, (a, b, b)))[number % 3]
        solids.append(kind(np.array([x, y, half[2]]), np.array(half), turn))
    return solids


def _capsule(vertices: Points) -> tuple[Points, float]:
    def radius(ends: Floats) -> float:
        offsets, axis = vertices - ends[:3], ends[3:] - ends[:3]
        along = np.clip(offsets @ axis / (axis @ axis), 0, 1)
        return float(np.linalg.norm(offsets - along[:, None] * axis, axis=1).max())

    def volume(ends: Floats) -> float:
        return radius(ends) ** 2 * (4 / 3 * radius(ends) + np.linalg.norm(ends[3:] - ends[:3]))

    middle = vertices.mean(axis=0)
    longest = np.linalg.svd(vertices - middle, full_matrices=False)[2][0]
    step = longest * np.std(vertices @ longest)
    ends = minimize(lambda ends: np.log(volume(ends)), np.r_[middle - step, middle + step], method="Powell").x
    return ends.reshape(2, 3), radius(ends)
