"""Figures as PDF or SVG, at the size that they will have on paper."""

import math
from pathlib import Path

import plotly.graph_objects as go

from ecopt.errors import EcoptError, InputError
from ecopt.files.writing import atomic

_PIXELS_PER_MM = 96 / 25.4
_FONT_PIXELS = 11  # about 8 pt


def save_figure(
    figure: go.Figure, path: str | Path, *, width_mm: float = 170, height_mm: float | None = None
) -> None:
    """Write a plot as .pdf or .svg, without its title. Needs the extra `figures`."""
    path = Path(path)
    if (kind := path.suffix.lower()[1:]) not in ("pdf", "svg"):
        raise InputError(f"{path}: a figure is saved as .pdf or .svg")
    for name, size in (("width_mm", width_mm), ("height_mm", height_mm)):
        if size is not None and not 30 <= size <= 2000:
            raise InputError(f"{name}: must be from 30 to 2000, not {size!r}")
    try:
        import kaleido
        from kaleido.errors import ChromeNotFoundError
    except ImportError:
        raise EcoptError('PDF and SVG figures need an extra: pip install "ecopt[figures]"') from None
    height = 0.7 * (figure.layout.height or 450) if height_mm is None else height_mm * _PIXELS_PER_MM
    size_of = {"width": math.floor(width_mm * _PIXELS_PER_MM), "height": math.floor(height)}
    printed = go.Figure(figure).update_layout(
        title=None,
        font={"size": _FONT_PIXELS, "family": "Helvetica, Arial, sans-serif"},
        margin={"l": 10, "r": 10, "t": 10, "b": 10},
        **size_of,
    )
    with atomic(path) as draft:
        try:
            # By default Kaleido loads MathJax from the network.
            content = kaleido.calc_fig_sync(printed, {"format": kind, **size_of}, kopts={"mathjax": False})
        except ChromeNotFoundError:
            raise EcoptError("PDF and SVG figures need Chrome or Chromium, and neither was found") from None
        draft.write_bytes(content)
