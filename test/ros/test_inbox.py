"""The node's queues stay bounded, and account for every cloud."""

from types import SimpleNamespace

import pytest

from ellipsoid_fitter_ros import Config
from ellipsoid_fitter_ros.ros.inbox import MAX_KEPT, MAX_QUEUED_BYTES, MAX_WAITING, Inbox


def inbox_with(settings, awaits_transform=lambda cloud, source: False):
    config = Config().updated({"input.timeout": 3600, "input.transform_wait": 10, **settings})
    inbox = Inbox(config, awaits_transform)
    inbox.configure(config, ["a", "b"])
    return inbox


def cloud(number, size=1):
    return SimpleNamespace(number=number, data=range(size))


def taken(inbox):
    return [job.cloud.number for job in iter(lambda: inbox.take(inbox.config), None)]


def test_a_busy_source_does_not_starve_another():
    inbox, served = inbox_with({}), []
    for number in range(6):
        inbox.put("a", cloud(number))
        inbox.put("b", cloud(number))
        job = inbox.take(inbox.config)
        served.append((job.source.name, job.cloud.number))
    assert served == list(zip("ababab", range(6), strict=True))


@pytest.mark.parametrize(
    ("cost", "stall", "answered"), [(0.015, 0.1, [1, 2, 3]), (0.015, 0.2, [4, 5, 6]), (0.03, 0.1, [3])]
)
def test_after_a_slow_frame_recent_clouds_keep_their_turn_if_there_is_time_to_spare(monkeypatch, cost, stall, answered):
    clock, period = SimpleNamespace(now=0.0), 0.03
    monkeypatch.setattr("ellipsoid_fitter_ros.ros.inbox.time", SimpleNamespace(monotonic=lambda: clock.now))
    inbox = inbox_with({})
    inbox.sources["a"].heard_at = inbox.sources["b"].heard_at = 0.0
    for number in range(30):
        clock.now = number * period
        inbox.put("a", cloud(0))
        assert inbox.take(inbox.config)
        if number < 29:
            clock.now += cost
            assert inbox.take(Config()) is None  # the worker is back, and does not wait
    for number in range(1, int(stall / period) + 1):
        clock.now = (29 + number) * period
        inbox.put("a", cloud(number))
    clock.now = 29 * period + stall
    assert taken(inbox) == answered


def test_keep_all_keeps_the_order_of_arrival_across_sources():
    inbox = inbox_with({"input.keep_all": True})
    for number, name in enumerate("aabab"):
        inbox.put(name, cloud(number))
    assert taken(inbox) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("keep_all", "size", "room"), [(False, 1, MAX_WAITING), (True, 1, MAX_KEPT), (True, MAX_QUEUED_BYTES // 8, 8)]
)
def test_a_full_queue_keeps_the_oldest_and_the_newest_and_counts_what_it_drops(keep_all, size, room):
    missing = [True]
    inbox = inbox_with({"input.keep_all": keep_all}, lambda cloud, source: missing[0])

    had_room = [inbox.put("a", cloud(number, size)) for number in range(room + 5)]

    source = inbox.sources["a"]
    assert had_room == [True] * room + [False] * 5
    assert (source.received, len(source.queue), source.skipped) == (room + 5, room, 5)
    assert (source.queue[0].cloud.number, source.queue[-1].cloud.number) == (0, room + 4)
    missing[0] = False
    assert len(taken(inbox)) + source.skipped == source.received
    assert source.queued_bytes == 0


def test_a_stall_does_not_use_up_the_wait_for_a_transform(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("ellipsoid_fitter_ros.ros.inbox.time", SimpleNamespace(monotonic=lambda: clock.now))
    inbox = inbox_with({"input.transform_wait": 0.2}, awaits_transform=lambda cloud, source: True)
    inbox.put("a", cloud(0))
    for now, answered in (1.8, []), (1.9, []), (2.01, [0]):
        clock.now = now
        assert taken(inbox) == answered
