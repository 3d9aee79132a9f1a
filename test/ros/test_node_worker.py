"""The fitting thread, beside a real node."""

import threading

import pytest
from live_node import ball_cloud

from ellipsoid_fitter_ros import Config, Pipeline, Status
from ellipsoid_fitter_ros.ros.worker import Worker
from ellipsoid_fitter_ros.tools.peer import running_peer, wait_for


def test_a_fit_that_runs_out_of_memory_is_answered_and_the_next_cloud_works(confined, monkeypatch):
    def exhaust(*_):
        monkeypatch.undo()
        raise MemoryError

    monkeypatch.setattr(Pipeline, "process_views", exhaust)
    config, results = Config().updated({"input.keep_all": True, "input.timeout": 3600}), []
    with running_peer("test") as peer:
        worker = Worker(peer.node, config, lambda result, _: results.append(result))
        worker.configure(config, ["/points"], "")
        for stamp_ns in 1, 2:
            worker.inbox.put("/points", ball_cloud(stamp_ns=stamp_ns))
        wait_for(lambda: len(results) == 2, "both answers")
        worker.stop()

    assert [(result.stamp_ns, result.frame.status) for result in results] == [(1, Status.FAILED), (2, Status.OK)]
    assert "MemoryError" in results[0].frame.detail


def test_clouds_that_are_being_fitted_or_queued_at_a_reset_neither_answer_nor_enter_the_new_world(
    confined, monkeypatch
):
    process, fitted, go_on = Pipeline.process_views, [], threading.Event()

    def stalled(pipeline, views, stamp_ns, target2fixed):
        fitted.append(stamp_ns)
        go_on.wait(60)
        return process(pipeline, views, stamp_ns, target2fixed)

    monkeypatch.setattr(Pipeline, "process_views", stalled)
    config, results = Config().updated({"input.keep_all": True, "input.timeout": 3600}), []
    with running_peer("test") as peer:
        worker = Worker(peer.node, config, lambda result, _: results.append(result))
        worker.configure(config, ["/points"], "")
        for stamp_ns in 1, 2:
            worker.inbox.put("/points", ball_cloud(stamp_ns=stamp_ns))
        wait_for(lambda: fitted, "the first fit to begin")
        worker.reset("it was asked for")
        go_on.set()
        wait_for(lambda: len(results) == 3, "word of the reset, and both answers")
        with pytest.raises(ValueError, match="before the world was reset"):
            worker.fresh_answers()
        worker.inbox.put("/points", ball_cloud(stamp_ns=3))
        wait_for(lambda: len(results) == 4, "the last answer")
        worker.stop()

    assert fitted == [1, 3]
    assert [result.frame.status for result in results] == [Status.FAILED] * 3 + [Status.OK]
    assert [result.stamp_ns for result in results[1:]] == [1, 2, 3]
    assert results[-1].frame.objects[0].id == 2
