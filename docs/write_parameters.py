"""Writes parameters.md from the parameters' declaration: `python docs/write_parameters.py`."""

import json
import math
from pathlib import Path
from typing import Any

from ellipsoid_fitter_ros.config import PARAMETERS, Config, Parameter, preset_names

PAGE = Path(__file__).with_name("parameters.md")

TEMPLATE = """\
<!-- Written by write_parameters.py from ellipsoid_fitter_ros/config/settings.py. Edit those. -->
# Parameters

The node, the command and `Config.load` take the same parameters. A wrong value is refused by name.

{parameters}

## Presets

A preset is a parameter file in `config/`. These are the values that some preset changes.

{presets}

## Parameter files

```yaml
/**:
  ros__parameters:
    target_frame: base_link
    scene: {{enabled: true}}
    bounds.margin: 2e-2
```

ROS reads the node's file. `ellipsoid-fitter fit --params FILE` and `Config.load(FILE)` read it by the same rules,
without ROS, and `-p name:=value` spells values in the same way.

| Subject | Rule |
| --- | --- |
| Numbers | `1`, `1e-3`, `.inf` and `-inf` all serve as doubles. `010` is octal |
| Strings | Quote one that looks like a number or a bool; `y`, `n`, `on` and `off` are bools |
| Lists | ROS refuses a list that mixes `0` and `0.5`, so write `0.0`. The offline reader accepts both |
| Repeats | The later value wins, also when it stands under a wildcard. Repeated groups merge |
| YAML aliases | Refused |
| Encoding | UTF-8, or UTF-16 with a byte-order mark |
| Other nodes' sections, `use_sim_time`, `qos_overrides` | Ignored offline |
| An unknown name | Refused offline; only warned about under a wildcard in a file with several sections |

Offline there is no node name, so the reader takes it from the file: the section named `ellipsoid_fitter`, in any
namespace, or else the one that sets mostly these parameters. Wildcards (`/**`, `/*`) then apply as they would to
that node. A file with several such sections is refused, unless one is `/ellipsoid_fitter`.
"""


def page() -> str:
    presets = {name: Config.load(name).as_dict() for name in preset_names()}
    changed = [name for name, p in PARAMETERS.items() if any(values[name] != p.default for values in presets.values())]
    return TEMPLATE.format(
        parameters=_table(["Name", "Type", "Default", "Allowed", "Meaning"], [_row(p) for p in PARAMETERS.values()]),
        presets=_table(
            ["Name", *(f"`{preset}`" for preset in presets)],
            [[f"`{name}`", *(_spelt(values[name]) for values in presets.values())] for name in changed],
        ),
    )


def _row(parameter: Parameter) -> list[str]:
    meaning = parameter.description + (" Read once, at start." if parameter.read_only else "")
    return [f"`{parameter.name}`", parameter.type_name, _spelt(parameter.default), _allowed(parameter), meaning]


def _allowed(parameter: Parameter) -> str:
    if math.isfinite(parameter.maximum):
        return f"{parameter.minimum:g} to {parameter.maximum:g}"
    if math.isfinite(parameter.minimum):
        return f"{parameter.minimum:g} or more"
    return ", ".join(f"`{choice}`" for choice in parameter.choices)


def _spelt(value: Any) -> str:
    return f"`{json.dumps(value).replace('Infinity', '.inf')}`"


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
