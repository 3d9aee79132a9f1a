"""The fitting thread, beside a real node."""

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
