"""One parameter's declaration, and the check of a value against it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")

TYPE_NAMES = {bool: "bool", int: "integer", float: "double", str: "string"}


class ConfigError(ValueError):
    """A setting, or the file that holds it, is wrong. The text names which."""


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    description: str
    minimum: float = -math.inf
    maximum: float = math.inf
    choices: tuple[str, ...] = ()
    item_type: type | None = None  # set for arrays
    read_only: bool = False  # read once, when the node starts

    @property
    def type_name(self) -> str:
        return f"{TYPE_NAMES[self.item_type]} array" if self.item_type else TYPE_NAMES[type(self.default)]

    def checked(self, value: Any) -> Any:
        """The value in the declared type, arrays as tuples. Raises ConfigError."""
        if self.item_type is None:
            return self._checked_item(value, type(self.default))
        if value is None:  # how ROS hands over an empty array
            return ()
        items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return tuple(self._checked_item(item, self.item_type) for item in items)

    def _checked_item(self, value: Any, kind: type) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if kind in (int, float):
            return self._checked_number(value, kind)
        if not isinstance(value, kind):
            raise ConfigError(f"{self.name} must be of type {self.type_name}, not {value!r}")
        if self.choices and value not in self.choices:
            raise ConfigError(f"{self.name} must be one of {', '.join(self.choices)}, not {value!r}")
        return value

    def _checked_number(self, value: Any, kind: type) -> Any:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ConfigError(f"{self.name} must be of type {self.type_name}, not {value!r}")
        if not self.minimum <= cast(float, value) <= self.maximum:
            raise ConfigError(f"{self.name} must be from {self.minimum:g} to {self.maximum:g}, not {value}")
        if kind is int and value != int(cast(float, value)):
            raise ConfigError(f"{self.name} must be a whole number, not {value}")
        return kind(value)


def declare(default: T, description: str, **constraints: Any) -> T:
    """A dataclass field that is a parameter; `constraints` are further fields of Parameter."""
    return field(default=default, metadata={"description": description, **constraints})
