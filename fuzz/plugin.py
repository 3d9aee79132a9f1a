"""The pytest plugin that puts the sanitized cores in place of the installed ones, before anything imports those."""

from fuzz.loop import load
from fuzz.sanitizers import SCRATCH

for module in (SCRATCH / "tests").glob("*.so"):
    load(module.parent, module.stem)
