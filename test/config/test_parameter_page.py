import re
import runpy
from pathlib import Path

from ellipsoid_fitter_ros import Config

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "parameters.md").read_text(encoding="utf-8")


def test_the_page_is_current():
    written = runpy.run_path(str(DOCS / "write_parameters.py"))["page"]()
    assert written == PAGE, "run: python docs/write_parameters.py"


def test_its_example_loads(tmp_path):
    (example,) = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "example.yaml").write_text(example)
    config = Config.load(tmp_path / "example.yaml")
    assert (config.target_frame, config.scene.enabled, config.bounds.margin) == ("base_link", True, 0.02)
