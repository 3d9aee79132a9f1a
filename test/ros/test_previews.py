"""Transforms that the best-effort subscription brings while the reliable one is held up."""

from types import SimpleNamespace

import pytest

from ellipsoid_fitter_ros.stream.transform_buffer import TransformBuffer, TransformError

MILLISECOND = 10**6


def message(milliseconds, x=None, child="camera"):
    """The camera moves by a metre a second."""
    stamp = SimpleNamespace(sec=0, nanosec=milliseconds * MILLISECOND)
    pose = SimpleNamespace(
        translation=SimpleNamespace(x=milliseconds / 1000 if x is None else x, y=0.0, z=0.0),
        rotation=SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0),
    )
    header = SimpleNamespace(stamp=stamp, frame_id="map")
    return SimpleNamespace(transforms=[SimpleNamespace(header=header, child_frame_id=child, transform=pose)])


def buffer_with(added, previewed):
    buffer = TransformBuffer()
    for milliseconds in added:
        buffer.add_message(message(milliseconds), static=False)
    for milliseconds in previewed:
        buffer.preview_message(message(milliseconds))
    return buffer


def x_at(buffer, milliseconds):
    return buffer.lookup("map", "camera", milliseconds * MILLISECOND).translation[0]


@pytest.mark.parametrize("step", [20, 500])
def test_previews_serve_at_the_frames_usual_rate_but_not_across_a_loss(step):
    buffer = buffer_with(range(step, 11 * step, step), [11 * step, 30 * step, 31 * step])
    for steps in 10.5, 11, 30, 30.5:
        assert x_at(buffer, round(steps * step)) == pytest.approx(steps * step / 1000)
    assert x_at(buffer, 0) == pytest.approx(31 * step / 1000)
    with pytest.raises(TransformError, match="have not arrived"):
        x_at(buffer, 29 * step)
    with pytest.raises(TransformError, match="is known from"):
        x_at(buffer, 32 * step)


def test_the_repair_fills_the_gap_and_is_not_taken_for_a_new_lap():
    buffer = buffer_with(range(20, 1000, 20), range(3000, 6000, 20))
    for milliseconds in range(1000, 6000, 20):
        buffer.add_message(message(milliseconds), static=False)
        assert x_at(buffer, 5970) == pytest.approx(5.97)
    assert [x_at(buffer, 30), x_at(buffer, 2010)] == pytest.approx([0.03, 2.01])


@pytest.mark.parametrize(
    "go_back",
    [
        lambda buffer: buffer.restart(["camera"]),
        lambda buffer: buffer.clear(),
        lambda buffer: buffer.add_message(message(20), static=False),
        lambda buffer: buffer.preview_message(message(20)),
    ],
)
def test_previews_do_not_outlast_a_jump_back(go_back):
    buffer = buffer_with(range(20, 1000, 20), [3000])
    go_back(buffer)
    with pytest.raises(TransformError):
        x_at(buffer, 3000)


def test_previews_of_static_or_unknown_frames_and_invalid_ones_are_ignored():
    buffer = buffer_with([20], [])
    buffer.add_message(message(20, x=1.0, child="lidar"), static=True)
    for each in message(40, x=float("nan")), message(40, child="lidar"), message(40, child="new"):
        buffer.preview_message(each)
    assert buffer.lookup("map", "lidar", 40 * MILLISECOND).translation[0] == 1.0
    for frame in "camera", "new":
        with pytest.raises(TransformError):
            buffer.check("map", frame, 40 * MILLISECOND)
