"""Labels that any font can show. What a font lacks is set as mathematics instead."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.font_manager import FontProperties

#: TeX's own fonts, such as cmr10, have other glyphs in the places of these.
_MISPLACED = {"_": r"\_", "{": r"\{", "}": r"\}", "<": "<", ">": ">", "|": "|", "\\": r"\backslash"}
_SPELLED = {"₀": "_0", "₁": "_1", "²": "^2", "′": "'", "−": "-", "…": r"\ldots", "·": r"\cdot"}
_SPELLED |= {"µ": r"\mu", "β": r"\beta", "γ": r"\gamma", "κ": r"\kappa", "π": r"\pi"}
_SPELLED |= {"σ": r"\sigma", "τ": r"\tau", "±": r"\pm", "×": r"\times", "⟩": r"\rangle"}
#: Mathematics, or a dollar that is only a dollar.
_SET_ALREADY = re.compile(r"(\\\$|\$[^$]*\$)")


def as_text(text: str) -> str:
    """Keep Matplotlib from reading "$" as mathematics, and a leading "_" as "hide this"."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def typeset(text: str, font: "FontProperties") -> str:
    r"""Return a label in which each character that `font` cannot show is mathematics.

    >>> from matplotlib.font_manager import FontProperties
    >>> print(typeset("β on fake_fez", FontProperties(family="cmr10")))
    ${\beta}$ on fake${\_}$fez
    """
    from matplotlib import font_manager, rcParams

    face = font_manager.get_font(font_manager.findfont(font))
    is_tex = rcParams["text.usetex"] or face.family_name.startswith("cm")

    def spell(character: str) -> str:
        if is_tex and character in _MISPLACED:
            return f"${{{_MISPLACED[character]}}}$"
        if character.isascii() or (not is_tex and face.get_char_index(ord(character))):
            return character
        return f"${{{_SPELLED.get(character, character)}}}$"

    parts = _SET_ALREADY.split(text)
    return "".join(p if i % 2 else "".join(map(spell, p)) for i, p in enumerate(parts))


def read_plainly(label: str) -> str:
    r"""Return a label as it was before `as_text` and `typeset`.

    >>> print(read_plainly(r"${\beta}$ on fake${\_}$fez, for \$3"))
    β on fake_fez, for $3
    """
    characters = {spelt: plain for plain, spelt in (_MISPLACED | _SPELLED).items()}
    label = re.sub(r"\$\{(.+?)\}\$", lambda found: characters.get(found[1], found[1]), label)
    return label.replace(r"\$", "$")


def typeset_axes(ax: "Axes") -> None:
    """Typeset the labels of a plot, and give its ticks a minus sign that TeX's fonts have."""
    from matplotlib.ticker import ScalarFormatter

    font = ax.xaxis.label.get_fontproperties()
    for text in (ax.xaxis.label, ax.yaxis.label, *ax.texts):
        text.set_text(typeset(text.get_text(), text.get_fontproperties()))
    for handle in ax.get_legend_handles_labels()[0]:
        handle.set_label(typeset(str(handle.get_label()), font))
    for axis in ax.xaxis, ax.yaxis:
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter) and typeset("−", font) != "−":
            formatter.set_useMathText(True)
