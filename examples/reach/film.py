"""The animation: the true scene, beside what the node makes of it."""

from pathlib import Path

import numpy as np
from matplotlib import font_manager
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from ellipsoid_fitter_ros import Ellipsoid
from ellipsoid_fitter_ros.arrays import Floats
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.messages.drawing import object_colors
from ellipsoid_fitter_ros.msg import EllipsoidFitArray
from ellipsoid_fitter_ros.ros.conversions import ellipsoid_from_message, slab_from_message
from ellipsoid_fitter_ros.tools.demo.canvas import Canvas
from ellipsoid_fitter_ros.tools.simulation import block, camera_at
from examples.reach import arm, world

_WORLD2VIEWER = camera_at((0.9, -0.5, 1.55), (-0.19, -0.08, 0.27)).inverse()
_PEDESTAL = block((*arm.SHOULDER[:2] - 0.04, 0), arm.SHOULDER + 0.04 * np.array([1, 1, -0.5]))
_GREY, _WOOD, _FRUIT, _ARM, _PATH = (0.3, 0.34, 0.41), (0.75, 0.6, 0.4), (0.95, 0.35, 0.2), (0.9,) * 3, (0.3, 1, 0.5)


def picture(pose: Floats, rest: Floats, fruit: list[Ellipsoid], answer: EllipsoidFitArray) -> Image.Image:
    """`rest` holds the poses still to go."""
    truth, known = Canvas(_WORLD2VIEWER), Canvas(_WORLD2VIEWER)
    _draw(truth, Slabs.of([world.TABLE]), _GREY)
    _draw(truth, Slabs.of(world.FURNITURE), _WOOD)
    _draw(truth, Ellipsoids.of(fruit), _FRUIT)
    _draw(known, Slabs.of([slab_from_message(plane) for plane in answer.planes]), _GREY)
    for fit in answer.ellipsoids:
        _draw(known, Ellipsoids.of([ellipsoid_from_message(b) for b in fit.bounds]), object_colors(fit.id)[:3])
    _draw(known, _balls(arm.joints(rest)[:, -1], 0.004), _PATH)
    film, font = Image.new("RGB", (800, 360)), ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 14)
    for left, canvas, title in (0, truth, "The true scene"), (400, known, "The node's bounds, and the path"):
        _draw(canvas, Slabs.of([_PEDESTAL]), _ARM)
        for start, end, radius in zip(arm.joints(pose), arm.joints(pose)[1:], arm.RADII, strict=False):
            _draw(canvas, _balls(np.linspace(start, end, 50), radius), _ARM)
        film.paste(Image.fromarray(np.uint8(255 * canvas.image)).reduce(2), (left, 0))
        ImageDraw.Draw(film).text((left + 10, 8), title, "white", font)
    return film


def save(pictures: list[Image.Image], path: Path) -> None:
    palette = pictures[-1].quantize(128)
    first, *others = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    first.save(
        path, "GIF", save_all=True, append_images=others, duration=[700, *[110] * (len(others) - 1), 1500], loop=0
    )


def _balls(centers: Floats, radius: float) -> Ellipsoids:
    return Ellipsoids(centers, np.full(centers.shape, radius), np.tile(np.eye(3), (len(centers), 1, 1)))


def _draw(canvas: Canvas, shapes: Ellipsoids | Slabs, color: ArrayLike) -> None:
    canvas.draw_shapes(shapes, np.tile(color, (len(shapes), 1)))
