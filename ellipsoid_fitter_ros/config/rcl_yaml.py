"""YAML as rcl reads it, which is not as PyYAML does: `1e-3` is a number, `y` is true, and repeated groups merge."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from ellipsoid_fitter_ros.config.parameter import ConfigError

PARAMETERS_KEY = "ros__parameters"
MAX_DEPTH = 32
MAX_KEY_LENGTH = 1024

Sections = dict[str, dict[str, Any]]  # node pattern -> dotted name -> value, in the order in which rcl applies them

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # libyaml, as in rcl
_TRUTH = {
    spelling: truth
    for truth, words in ((True, "y yes true on"), (False, "n no false off"))
    for word in words.split()
    for spelling in (word, word.title(), word.upper())
}
# What C's strtoll and strtod accept.
_INTEGERS = {16: re.compile(r"[-+]?0[xX][0-9a-fA-F]{1,16}"), 8: re.compile(r"[-+]?0[0-7]{0,22}")}
_INTEGERS[10] = re.compile(r"[-+]?[1-9][0-9]{0,18}")
_DOUBLE = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity|nan)", re.I | re.ASCII)
_YAML_DOUBLE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_FALSE_SPACE = re.compile(rb"^ *(\t|\xc2\xa0)|:\xc2\xa0", re.M)
_NODE_PATTERN = re.compile(r"(/([A-Za-z_]\w*|\*\*?))+", re.ASCII)


def parse_sections(content: bytes) -> Sections:
    """Raises ConfigError, which names the line."""
    sections: Sections = {}
    events = _events(content)
    try:
        for top in events:
            if not (isinstance(top, yaml.ScalarEvent) and top.value == ""):  # an empty document
                _read_nodes(top, events, (), sections)
    except ConfigError as error:
        if not (blank := _FALSE_SPACE.search(content)):
            raise
        line = content.count(b"\n", 0, blank.start()) + 1
        raise ConfigError(f"{error}; line {line} has a tab or a no-break space where YAML needs a space") from None
    return sections


def parse_value(text: str) -> Any:
    """A scalar or a list; the empty string for no text."""
    events = _events(text.encode(errors="surrogatepass"))
    values = [_value(event, events) for event in events]
    if len(values) > 1:
        raise ConfigError("it holds more than one value")
    return values[0] if values else ""


def _events(content: bytes) -> Iterator[Any]:
    try:
        for event in yaml.parse(content, _LOADER):
            if isinstance(event, yaml.AliasEvent):
                raise _fault(event, "ROS does not read YAML aliases; write the value out")
            if isinstance(event, yaml.NodeEvent | yaml.CollectionEndEvent):
                yield event
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ConfigError(f"line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        line = content.count(b"\n", 0, getattr(error, "position", 0)) + 1
        raise ConfigError(f"line {line}: not UTF-8 text, or it holds a control character; save it as UTF-8") from None


def _fault(event: Any, cause: str) -> ConfigError:
    return ConfigError(f"line {event.start_mark.line + 1}: {cause}")


def _entries(start: Any, events: Iterator[Any], depth: int) -> Iterator[tuple[str, Any]]:
    """Each key of the mapping that has just begun, with its value's first event. The caller consumes the rest."""
    if depth > MAX_DEPTH:
        raise _fault(start, f"nested deeper than the limit of {MAX_DEPTH} levels")
    while not isinstance(key := next(events), yaml.MappingEndEvent):
        if not isinstance(key, yaml.ScalarEvent) or not 0 < len(key.value) <= MAX_KEY_LENGTH:
            raise _fault(key, f"a key must be a name of up to {MAX_KEY_LENGTH} characters")
        yield key.value, next(events)


def _read_nodes(start: Any, events: Iterator[Any], path: tuple[str, ...], sections: Sections) -> None:
    if not isinstance(start, yaml.MappingStartEvent):
        raise _fault(start, f"a value must stand under a node's name, or '/**', and then '{PARAMETERS_KEY}'")
    for key, event in _entries(start, events, len(path)):
        if key != PARAMETERS_KEY:
            _read_nodes(event, events, (*path, key), sections)
        elif isinstance(event, yaml.MappingStartEvent):
            sections.setdefault(_node_pattern(path, event), {}).update(_flattened(event, events, ()))
        else:
            raise _fault(event, f"'{PARAMETERS_KEY}' must hold names with values, indented below it")


def _node_pattern(path: tuple[str, ...], event: Any) -> str:
    if not path:
        raise _fault(event, f"'{PARAMETERS_KEY}' must stand under a node's name, or '/**'")
    pattern = "/" + "/".join(part.removesuffix("/") for part in path).removeprefix("/")
    if len(pattern) > MAX_KEY_LENGTH or not _NODE_PATTERN.fullmatch(pattern):
        raise _fault(event, f"{pattern[:100]!r} is not a valid node name")
    return pattern


def _flattened(start: Any, events: Iterator[Any], path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for key, event in _entries(start, events, len(path)):
        name = ".".join((*path, key))
        if len(name) > MAX_KEY_LENGTH:
            raise _fault(event, f"a parameter's name is longer than {MAX_KEY_LENGTH} characters")
        if isinstance(event, yaml.MappingStartEvent):
            yield from _flattened(event, events, (*path, key))
        else:
            yield name, _value(event, events)


def _value(event: Any, events: Iterator[Any]) -> Any:
    if not isinstance(event, yaml.SequenceStartEvent):
        return _scalar(event)
    items = []
    while not isinstance(item := next(events), yaml.SequenceEndEvent):
        items.append(_scalar(item))
    return items


def _scalar(event: Any) -> Any:
    if not isinstance(event, yaml.ScalarEvent):
        raise _fault(event, "a value must be a number, a string, true or false, or one flat list of them")
    if event.style in ("'", '"') or event.tag == "tag:yaml.org,2002:str":
        return event.value
    if not event.value:
        raise _fault(event, 'the value is missing; write "" for an empty string')
    return _typed(event.value)


def _typed(text: str) -> Any:
    if text in _TRUTH:
        return _TRUTH[text]
    for base, pattern in _INTEGERS.items():
        if pattern.fullmatch(text) and -(2**63) <= int(text, base) < 2**63:
            return int(text, base)
    if _YAML_DOUBLE.fullmatch(text):
        return float(text.replace(".", ""))
    return float(text) if _DOUBLE.fullmatch(text) else text
