"""Labels, titles and legends, in which a user's text is shown as it was typed."""

import re
import textwrap

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes

from ..expressions.typeset import LEVEL, RAISED
from ..model.report import printable

_MOST_IN_LEGEND = 10


def _font_has_superscripts() -> bool:
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return not rcParams["text.usetex"] and all(font.get_char_index(ord(sign)) for sign in RAISED)


def literal(text: str, width: int = 48) -> str:
    """Wrapped text that matplotlib neither reads as mathematics nor leaves out of a legend."""
    text = textwrap.fill(printable([text]), width, max_lines=4, placeholder=" …")
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
        if not set(RAISED).isdisjoint(text) and not _font_has_superscripts():
            level = str.maketrans(RAISED, LEVEL)
            text = re.sub(f"[{RAISED}]+", lambda found: f"$^{{{found[0].translate(level)}}}$", text)
    return f" {text}" if text.startswith("_") else text


def caption(ax: Axes, *parts: str) -> None:
    """A title whose lines break between its parts."""
    lines: list[str] = []
    for part in filter(None, parts):
        if lines and len(lines[-1]) + len(part) < 42:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    ax.set_title("\n".join(map(literal, lines)), fontsize="medium")


def legend(ax: Axes, title: str = "") -> None:
    handles, labels = ax.get_legend_handles_labels()
    if len(handles) > _MOST_IN_LEGEND:
        title = f"first {_MOST_IN_LEGEND} of {len(handles)} curves"
    if handles:
        ax.legend(
            handles[:_MOST_IN_LEGEND],
            labels[:_MOST_IN_LEGEND],
            title=literal(title) or None,
            fontsize="small",
            title_fontsize="small",
            framealpha=0.8,
            handlelength=2.6,
            edgecolor="0.85",
        )
