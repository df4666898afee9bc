"""A plot as SVG that can stand inside a page."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

from qmetro_circuits.report.canvas import OWN_FIGURE
from qmetro_circuits.report.style import plot_style

#: In inches. It is small, so that the letters can still be read on a phone.
_SIZE = (4.6, 3.4)
# HTML needs no namespaces, and the ids of groups would repeat from plot to plot. Matplotlib
# escapes the < of any text, so these patterns meet only its own tags.
_ROOT = re.compile(r"\A.*?<svg [^>]*?(viewBox=\"[^\"]*\")[^>]*>", re.DOTALL)
_GROUP_ID = re.compile(r"<g id=\"[^\"]*\"")


def render_svg(
    draw: Callable[..., object], subject: object, salt: str, size: tuple[float, float] | None = None
) -> str:
    """Return `draw(subject, ax)` as an <svg> element. `salt` keeps its ids apart from others'."""
    import matplotlib
    import matplotlib.style
    from matplotlib.figure import Figure

    text = io.StringIO()
    settings: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": salt}
    with (
        matplotlib.style.context("default"),
        plot_style(),
        matplotlib.rc_context(settings),
        warnings.catch_warnings(),
    ):
        # The browser sets the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size or _SIZE, gid=OWN_FIGURE)
        draw(subject, figure.subplots())
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=blank)
    return _GROUP_ID.sub("<g", _ROOT.sub(r"<svg \1>", text.getvalue()))
