"""Animate a chapter's own figure as a GIF."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from IPython import display
from matplotlib.artist import Artist
from PIL import Image

from sparseboltz.figures import Figure
from sparseboltz.figures.animation import Backdrop, as_gif

_PALETTE_SAMPLES = 4  # the most pictures from which the colours are chosen
_FINAL_PAUSE_MS = 2000


def gif(
    fig: Figure,
    moving: list[Artist],
    show: Callable[[Any], None],
    frames: Iterable[Any],
    pace: float,
) -> display.Image:
    """Return a GIF of `fig` that plays `pace` frames a second, and pauses on the last.

    For each of the `frames`, `show(frame)` must update the `moving` artists. The rest of the
    figure is drawn only once.
    """
    backdrop = Backdrop(fig, moving)
    pictures = []
    for frame in frames:
        show(frame)
        pictures.append(backdrop.picture())
    # All pictures share one palette, so that the GIF stores only what moves between them.
    stride = math.ceil(len(pictures) / _PALETTE_SAMPLES)
    samples = pictures[::stride]
    width, height = pictures[0].size
    sheet = Image.new("RGB", (width, height * len(samples)))
    for k, picture in enumerate(samples):
        sheet.paste(picture, (0, k * height))
    palette = sheet.quantize(64, Image.Quantize.FASTOCTREE)
    pictures = [p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures]
    durations = [1000 / pace] * (len(pictures) - 1) + [_FINAL_PAUSE_MS]
    return display.Image(as_gif(pictures, durations), format="gif")
