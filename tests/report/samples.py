"""Runs and readers that the tests of reports and comparisons share."""

import functools
from html.parser import HTMLParser

import qmetro_circuits as qm

BETA = (0.8, -0.5, 0.3)
FIELD = qm.Field(BETA)
RATE = 0.01
HOSTILE = '_<script>alert(1)</script> $\\nope^$ "><img src=x> {{7*7}}\x1b[2J'


def run(**changes):
    return qm.run(FIELD, 1.5, **{"backend": "exact", "seed": 1, **changes})


@functools.cache
def decaying():
    return run(noise=qm.Noise(depolarizing=RATE), shots=4000, rounds=6)


def skip_plots(monkeypatch):
    """Leave the plots, which take most of the time, out of pages whose test does not read them."""
    monkeypatch.setattr("qmetro_circuits.report.page._render_svg", lambda *_, **__: "")


class Page(HTMLParser):
    """A page's tags, its attributes and its text, as a browser would split them."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text += data


def read_page(path):
    return Page(path.read_text(encoding="utf-8"))
