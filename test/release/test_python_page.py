import re
from pathlib import Path

import pytest

import ellipsoid_fitter_ros
from ellipsoid_fitter_ros import offline

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_examples_run_in_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, example in enumerate(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), 1):
        exec(compile(example, f"python.md, example {number}", "exec"), names)
    assert capsys.readouterr().out.startswith("scan.xyz 0 OK [")


@pytest.mark.parametrize("package", [ellipsoid_fitter_ros, offline])
def test_every_public_name_is_on_the_page(package):
    assert [name for name in package.__all__ if not re.search(rf"\b{name}\b", PAGE)] == []
