from typing import NamedTuple

import pytest
from recordings import parse_records

from ellipsoid_fitter_ros.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        return parse_records(self.out)


@pytest.fixture
def fit(capfd, tmp_path, monkeypatch):
    """Runs `ellipsoid-fitter fit` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return Run(main(["fit", *map(str, arguments)]), *capfd.readouterr())

    return run
