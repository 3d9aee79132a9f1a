"""What users' programs and parameter files rely on. public_python.txt may gain lines, but never lose or change one.

After adding something public: python test/release/test_public_python.py > test/release/public_python.txt
"""

import dataclasses
import enum
import functools
import inspect
from pathlib import Path

import numpy as np

import ellipsoid_fitter_ros
from ellipsoid_fitter_ros import Config, offline
from ellipsoid_fitter_ros.config import PARAMETERS


def arguments_of(name, function):
    """A line per argument, with its place, so that a new optional one changes no line."""
    yield f"{name}()"
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if argument.kind is argument.KEYWORD_ONLY else place
        default = "required" if argument.default is argument.empty else f"= {np.asarray(argument.default).tolist()!r}"
        if argument.name != "self":
            yield f"{name}({where}: {argument.name} {default})"


def members_of(name, kind):
    yield f"class {name}({kind.__base__.__name__})"
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in kind)
        return
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    if name in BUILT_BY_USERS:
        yield from arguments_of(name, kind)
    fields = getattr(kind, "__dataclass_fields__", ())
    for member, value in vars(kind).items():
        if member == "__matmul__" or not (member.startswith("_") or member in fields):
            is_property = isinstance(value, property | functools.cached_property)
            yield from [f"{name}.{member}"] if is_property else arguments_of(f"{name}.{member}", getattr(kind, member))


BUILT_BY_USERS = {"Ellipsoid", "MixtureOptions", "Pipeline", "RigidTransform", "Slab", "View"}


def public_surface():
    for package, prefix in (ellipsoid_fitter_ros, ""), (offline, "offline."):
        for name in package.__all__:
            value = getattr(package, name)
            yield from (members_of if inspect.isclass(value) else arguments_of)(prefix + name, value)
    for name, default in Config().as_dict().items():
        yield f"parameter {name}: {PARAMETERS[name].type_name} = {default!r}"
        yield from (f"parameter {name} may be {choice}" for choice in PARAMETERS[name].choices)


def test_the_public_surface_is_the_released_one():
    pinned = set(Path(__file__).with_name("public_python.txt").read_text().splitlines())
    present = set(public_surface())
    assert sorted(pinned - present) == [], "these were released, and must be kept"
    assert sorted(present - pinned) == [], "these are new: pin them, and they must be kept from then on"


if __name__ == "__main__":
    print(*public_surface(), sep="\n")
