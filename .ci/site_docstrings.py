"""Makes the docstrings' plain text into Markdown for the site, as an extension of Griffe."""

import re
from textwrap import dedent

import griffe

#: From a prompt to the next empty line, as doctest reads it.
_EXAMPLE = re.compile(r"^ *>>> .*(?:\n.+)*", re.MULTILINE)
#: The heading above an example, with the sentence that may follow it.
_HEADING = re.compile(r"^Examples?:\n(?:    (?!>>>)(.+\n))?", re.MULTILINE)
#: Several arguments that share a line, as in "ax, label: As for `error`."
_SHARED = re.compile(r"^    (\w+(?:, \w+)+): (.+)", re.MULTILINE)


class ToMarkdown(griffe.Extension):
    """Sets each example as code, which would be a quotation, and gives each argument a line."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = _SHARED.sub(_split_names, _HEADING.sub(r"\1", obj.docstring.value))
            obj.docstring.value = _EXAMPLE.sub(lambda m: f"```pycon\n{dedent(m[0])}\n```", text)


def _split_names(line: re.Match[str]) -> str:
    return "\n".join(f"    {name}: {line[2]}" for name in line[1].split(", "))
