"""The site is made from the docstrings, so they have to be whole. Pytest runs their examples."""

import inspect
import re
from pathlib import Path

import qmetro_circuits as qm
from tests.test_interface import list_public

#: Such as "The arguments are those of `run`", or "`holevo_bound`, whose arguments … it shares".
_BORROWED = re.compile(r"arguments are those of `(\w+)`|`(\w+)`, whose arguments")


def read_with_borrowed(name):
    public = list_public()
    text, module = inspect.getdoc(public[name]), name.rpartition(".")[0]
    others = [public[f"{module}.{a or b}"] for a, b in _BORROWED.findall(text)]
    return "\n".join([text, *map(inspect.getdoc, others)])


def test_every_public_name_has_an_example():
    assert [name for name, thing in list_public().items() if ">>> " not in thing.__doc__] == []


def test_every_argument_is_explained():
    missing = []
    for name, thing in list_public().items():
        if inspect.isclass(thing) and issubclass(thing, Exception):
            continue
        text = read_with_borrowed(name)
        entries = re.findall(r"^    (\w+(?:, \w+)*): ", text, re.MULTILINE)
        explained = {*", ".join(entries).split(", "), *re.findall(r"`(\w+)`", text)}
        arguments = [a for a in inspect.signature(thing).parameters if not a.startswith("_")]
        missing += [f"{name}({a})" for a in arguments if a not in explained]
    assert missing == []


def test_the_site_lists_every_public_name():
    pages = Path(__file__).parents[1].glob("docs/api/*.md")
    text = "".join(page.read_text("utf-8") for page in pages)
    listed = re.findall(r"^::: qmetro_circuits\.(\w+)$", text, re.MULTILINE)
    assert set(qm.__all__) - set(listed) == set()
