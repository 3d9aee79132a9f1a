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
