import re
from pathlib import Path

import pytest

import ellipsoid_fitter_ros
from ellipsoid_fitter_ros import offline

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")


def examples(text):
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def test_the_readme_example_prints_what_it_says(capsys):
    (example,) = examples((ROOT / "README.md").read_text(encoding="utf-8"))
    exec(example, {})
    assert capsys.readouterr().out == example.rpartition("  # ")[2]


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_examples_run_in_order(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, example in enumerate(examples(PAGE), 1):
        exec(compile(example, f"python.md, example {number}", "exec"), names)
    assert capsys.readouterr().out.startswith("scan.xyz 0 OK [")


@pytest.mark.parametrize("package", [ellipsoid_fitter_ros, offline])
def test_every_public_name_is_on_the_page(package):
    assert [name for name in package.__all__ if not re.search(rf"\b{name}\b", PAGE)] == []
