"""Local processes and a real Dask cluster on 127.0.0.1 give the results of one process, in its order."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import pytest
from recordings import clouds, parse_records, start_command, wait_until, write_mcap, write_ros1

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


@pytest.fixture
def inputs(tmp_path):
    """The longest first, so that later ones finish before it."""
    write_mcap(tmp_path / "long.mcap", clouds(60))
    write_ros1(tmp_path / "short.bag", clouds(3))
    (tmp_path / "bad.pcd").write_text("no cloud")
    return ["long.mcap", "short.bag", "bad.pcd", "short.bag", "long.mcap"]


def stop_while_reading(processes, name):
    """The process that is in the middle of this file, frozen there; or None."""

    def reads(process):
        return any(file.path.endswith(name) for file in process.open_files())

    for process in processes:
        with contextlib.suppress(psutil.Error):
            if reads(process):
                process.suspend()
                if reads(process):
                    return process
                process.resume()
    return None


def test_processes_give_the_same_results_in_the_same_order(fit, inputs, tmp_path):
    alone = fit(*inputs, "--jsonl", "-", "--bag", "one/out")
    spread = fit(*inputs, "--jsonl", "-", "--bag", "two/out", "--jobs", 2)
    assert (spread.status, spread.out, len(spread.records)) == (1, alone.out, 126)
    assert spread.err.splitlines()[:-1] == alone.err.splitlines()[:-1]
    assert (tmp_path / "one/out/out.mcap").read_bytes() == (tmp_path / "two/out/out.mcap").read_bytes()


def test_results_do_not_depend_on_a_machines_number_of_blas_threads(tmp_path):
    write_mcap(tmp_path / "a.mcap", clouds(3, points=50_000))

    def output(threads):
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": str(threads)}
        with start_command("a.mcap", "--jsonl", "-", cwd=tmp_path, env=environment) as run:
            return parse_records(run.communicate(timeout=60)[0])

    assert len(expected := output(1)) == 3
    assert output(2) == expected


def test_a_killed_process_costs_only_the_rest_of_its_own_input(inputs, tmp_path):
    with start_command("long.mcap", *["short.bag"] * 4, "--jsonl", "-", "--jobs", 2, cwd=tmp_path) as run:
        wait_until(lambda: stop_while_reading(psutil.Process(run.pid).children(), "long.mcap")).kill()
        out, errors = run.communicate(timeout=60)
    assert run.returncode == 1
    assert "long.mcap: its process was killed" in errors
    assert [record["input"] for record in parse_records(out)].count("short.bag") == 12


def test_workers_end_when_the_command_is_killed(inputs, tmp_path):
    with start_command(*["long.mcap"] * 20, "--jobs", 2, cwd=tmp_path, env={**os.environ, "TMPDIR": tmp_path}) as run:
        run.stdout.readline()
        run.kill()
        run.communicate(timeout=60)  # the pipes stay open for as long as a worker lives
    assert run.returncode == -signal.SIGKILL


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler's address and two workers, started as a user would, in a folder that holds no input."""
    (folder := tmp_path / "cluster").mkdir()
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common = [*loopback, "--scheduler-file", "scheduler.json"]
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *common]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        start("scheduler", "--port", "0")
        workers = [start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".") for _ in range(2)]
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, workers


def test_a_worker_killed_in_mid_run_loses_and_doubles_nothing(fit, inputs, dask_cluster, tmp_path):
    address, workers = dask_cluster
    alone = fit(*inputs, "--jsonl", "-")
    outputs = ["--jsonl", "-", "--report", "out.html", "--bag", "out"]
    with start_command(*inputs, *outputs, "--scheduler", address, cwd=tmp_path) as run:
        wait_until(lambda: stop_while_reading(workers, "long.mcap")).kill()
        out, errors = run.communicate(timeout=120)
    assert (run.returncode, out) == (1, alone.out)
    assert errors.splitlines()[:-1] == alone.err.splitlines()[:-1]


def test_a_misspelt_address_gets_one_line(inputs, tmp_path):
    with start_command("short.bag", "--scheduler", "tcp://127.0.0.1:port", cwd=tmp_path) as run:
        assert len(run.communicate(timeout=60)[1].splitlines()) == 1
    assert run.returncode == 2


def test_a_scheduler_that_does_not_answer_gets_one_line(fit, inputs, monkeypatch):
    monkeypatch.setattr("ellipsoid_fitter_ros.offline.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        run = fit("short.bag", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert (run.status, len(run.err.splitlines())) == (2, 1)
    assert "no Dask scheduler answers at tcp://127.0.0.1" in run.err
