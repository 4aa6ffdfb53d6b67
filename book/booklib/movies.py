"""Moving pictures for the chapters."""

from collections.abc import Callable, Iterable
from typing import Any

from IPython import display
from matplotlib.artist import Artist
from PIL import Image

from sparseboltz.figures import Figure
from sparseboltz.figures.animation import Backdrop, as_gif


def gif(
    fig: Figure,
    moving: list[Artist],
    show: Callable[[Any], None],
    frames: Iterable[Any],
    pace: float,
) -> display.Image:
    """`show(frame)` changes the `moving` artists. It plays `pace` frames a second, then pauses."""
    backdrop, pictures = Backdrop(fig, moving), []
    for frame in frames:
        show(frame)
        pictures.append(backdrop.picture())
    # One palette for all, so that only what moves is stored again.
    samples, (width, height) = pictures[:: -(-len(pictures) // 4)], pictures[0].size
    sheet = Image.new("RGB", (width, height * len(samples)))
    for k, picture in enumerate(samples):
        sheet.paste(picture, (0, k * height))
    palette = sheet.quantize(64, Image.Quantize.FASTOCTREE)
    pictures = [p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures]
    durations = [1000 / pace] * (len(pictures) - 1) + [2000]
    return display.Image(as_gif(pictures, durations), format="gif")
