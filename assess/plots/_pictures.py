"""Figures as PNG files."""

import io
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from PIL import Image


@contextmanager
def quiet_glyphs() -> Iterator[None]:
    """Silence matplotlib's warnings of missing glyphs, since a user's name may have letters that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _compressed(pixels: np.ndarray) -> bytes:
    """Return an array of pixels as the bytes of a PNG file."""
    Image.fromarray(pixels).convert("RGB").save(buffer := io.BytesIO(), "png", compress_level=3)
    return buffer.getvalue()


def pictures(figures: Sequence[Figure]) -> list[bytes]:
    """Return each figure as a PNG, compressing one while the next is drawn.

    The figures share a renderer, which remembers the sizes of its texts.
    """
    sizes = [FigureCanvasAgg(figure).get_width_height() for figure in figures]
    widest, tallest = np.max([(1, 1), *sizes], axis=0).tolist()
    renderers = {dpi: RendererAgg(widest, tallest, dpi) for dpi in {figure.dpi for figure in figures}}

    def drawn(figure: Figure, width: int, height: int) -> np.ndarray:
        renderer = renderers[figure.dpi]
        renderer.clear()
        figure.draw(renderer)  # `savefig` would draw it twice
        return np.asarray(renderer.buffer_rgba())[-height:, :width].copy()

    with quiet_glyphs(), ThreadPoolExecutor(1) as aside:
        return list(aside.map(_compressed, (drawn(figure, *size) for figure, size in zip(figures, sizes))))
