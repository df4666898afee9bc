"""Text that survives any console: symbols spelled out for a legacy code page, and commands."""

import codecs
import io
import locale
import os
import re
import shlex
import sys
import unicodedata

_HANDLER = "qmetro-spell"
_ASCII = codecs.CodecInfo(
    codecs.getencoder("ascii"),
    codecs.getdecoder("ascii"),
    incrementalencoder=codecs.getincrementalencoder("ascii"),
    incrementaldecoder=codecs.getincrementaldecoder("ascii"),
    name="qmetro_ascii",
)
_SPELLINGS = {
    "±": "+/-", "−": "-", "–": "-", "—": "-", "·": "*", "×": "x", "÷": "/", "√": "sqrt ",
    "µ": "u", "μ": "u", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∝": "~", "∞": "inf",
    "→": "->", "…": "...", "⟩": ">", "⟨": "<", "“": '"', "”": '"', "‘": "'", "’": "'", "′": "'",
    "°": " deg", "∂": "d", "⊗": "(x)", "†": "^+", "½": "1/2", "¼": "1/4", "¾": "3/4", "λ": "lambda",
    "─": "-", "━": "-", "═": "=", "│": "|", "║": "|", "■": "*", "░": ":", "«": "<", "»": ">",
    "‖": "||", "∫": "integral ", "⌈": "ceil(", "⌉": ")", "〉": ">", "⊥": "perp",
    "⪰": ">=", "⪯": "<=",
}  # fmt: skip
_POWER = re.compile("[⁻⁰¹²³⁴-⁹ᵀ]+")
_GREEK = re.compile("[α-ωΑ-Ω][\u0300-\u036f]*")


def fit_console(text: str) -> str:
    """Return `text` with the symbols spelled out that `print`, or a plain `open`, would lose."""
    if text.isascii():
        return text
    for encoding in (getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(False)):
        text = spell_for(text, encoding or "utf-8")
    return text


def spell_for(text: str, encoding: str) -> str:
    """Return `text` in the characters that `encoding` has.

    >>> spell_for("βx = 2π·f ± 3 µs⁻¹", "ascii")
    'beta_x = 2pi*f +/- 3 us^-1'
    """
    return text.encode(encoding, _HANDLER).decode(encoding)


def prepare_streams() -> None:
    """Make standard output and error spell out what they cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Typer takes a stream that is called ASCII for a mistake, and writes UTF-8 to it.
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding=_ASCII.name if is_ascii else None, errors=_HANDLER)


def write_command(*words: object) -> str:
    """Return a `qmetro` command to paste. cmd.exe takes double quotes alone; any shell takes those.

    >>> print(write_command("ask", "my run"))
    qmetro ask "my run"
    """
    return " ".join(["qmetro", *(quote_word(str(word)) for word in words)])


def quote_word(word: str) -> str:
    """Return one word of a command, in quotes if it needs them."""
    is_windows = os.name == "nt"
    if re.fullmatch(r"[\w+=:,./\\-]+" if is_windows else r"[\w@%+=:,./-]+", word):
        return word
    # These stay special within a Unix shell's double quotes.
    return shlex.quote(word) if re.search(r'[$`"\\!]', word) and not is_windows else f'"{word}"'


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, start = error.object, error.start
    character = text[start]
    if character in _SPELLINGS:
        return _SPELLINGS[character], start + 1
    if power := _POWER.match(text, start):
        return "^" + unicodedata.normalize("NFKC", power[0]).replace("−", "-"), power.end()
    name = unicodedata.name(character, "")
    if letter := _GREEK.match(text, start):
        word = name.split()[-1].title() if character.isupper() else name.split()[-1].lower()
        return word + "_" * text[letter.end() : letter.end() + 1].isalpha(), letter.end()
    if name.startswith("BOX DRAWINGS") or unicodedata.combining(character):
        return "+" * name.startswith("BOX"), start + 1
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return plain or character.encode("ascii", "backslashreplace").decode(), start + 1


codecs.register_error(_HANDLER, _spell)
codecs.register(lambda name: _ASCII if name == _ASCII.name else None)
