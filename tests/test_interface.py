"""What the release offered is still offered: names, signatures, flags, JSON keys and CSV columns.

`released_interface.json` was written from the release itself. To write it for a new one:

    python tests/test_interface.py > tests/released_interface.json
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import pytest
import typer

import qmetro_circuits as qm
from qmetro_circuits import paper
from qmetro_circuits.cli.app import build_app

#: Users are handed these, and never build them.
RETURNED = ("Result", "Round", "Study", "Comparison", "Forecast", "Reproduction")


def list_public():
    """Return each public function and class by its name."""
    modules = {"qm": qm, "qm.theory": qm.theory, "qm.plot": qm.plot, "qm.paper": paper}
    found = {f"{p}.{n}": getattr(m, n) for p, m in modules.items() for n in m.__all__}
    return {name: thing for name, thing in found.items() if not inspect.ismodule(thing)}


def list_members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = {*dir(kind), *fields, *getattr(kind, "__annotations__", ())} - set(dir(Exception))
    return sorted(name for name in names if not name.startswith("_"))


def write_signature(function):
    """Return the parameters as "name" or "name=default", with "*" before the keyword-only ones."""
    words = []
    for p in inspect.signature(function).parameters.values():
        words += ["*"] * (p.kind is p.KEYWORD_ONLY and "*" not in words)
        words.append(p.name if p.default is p.empty else f"{p.name}={p.default!r}")
    return words


def list_keys(data, path=""):
    if isinstance(data, list):
        return {key for item in data for key in list_keys(item, path)}
    items = data.items() if isinstance(data, dict) else ()
    return {
        key for name, item in items for key in (path + name, *list_keys(item, f"{path}{name}."))
    }


def describe():
    """Return the signatures, and the lists from which nothing may go."""
    signatures, lists = {}, {"names": list(list_public())}
    for name, thing in list_public().items():
        if inspect.isclass(thing):
            lists[name] = list_members(thing)
            for member in lists[name]:
                if inspect.isfunction(method := getattr(thing, member, None)):
                    signatures[f"{name}.{member}"] = write_signature(method)
            if issubclass(thing, Exception):
                lists[name] += [base.__name__ for base in thing.__mro__]
            if issubclass(thing, Exception) or thing.__name__ in RETURNED:
                continue
        signatures[name] = write_signature(thing)
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags = (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        lists[f"qmetro {name}"] = sorted(flag for flag in flags if flag.startswith("-"))

    field, options = qm.Field((0.8, -0.5, 0.3)), {"backend": "exact", "rounds": 1, "seed": 1}
    noise = qm.Noise(readout=0.02)
    idle = qm.run(qm.Idle(planted=(2e4, -1e4, 5e4)), 1e5, noise=noise, **options)
    outputs = {
        "idle run": idle,
        "gate run": qm.run(qm.Gate("x", planted=(0.01, 0, 0)), 0.05, **options),
        "parameters": idle.spherical(),
        "forecast": qm.plan(field, 1.5, **options),
        "comparison": qm.compare(field, 1.5, noise=noise, repeats=2, **options),
        "study": qm.study(trials=2, workers=1, **options),
    }
    lists |= {f"JSON of {name}": sorted(list_keys(o.to_dict())) for name, o in outputs.items()}
    case, summary = outputs["comparison"].cases[0], outputs["study"].cases[0]
    parts = {"case": case, "summary": summary, "forecast round": outputs["forecast"].rounds[0]}
    lists |= {f"a {name}": list_members(type(part)) for name, part in parts.items()}
    figures = {"derived": idle.derived["detuning_hz"], "cost": case.noise_cost, "κ": summary.kappa}
    lists |= {f"parts of {name}": [" ".join(f._fields)] for name, f in figures.items()}
    with tempfile.TemporaryDirectory() as folder:
        lists["rounds.csv"] = qm.write_csv(idle, folder).read_text().split("\n")[0].split(",")
    return {"signatures": signatures, "lists": lists}


def find_breaks(was, now):
    """Return what a call written for the signature `was` could trip over in `now`."""

    def list_positional(words):
        return [word.partition("=")[0] for word in words[: [*words, "*"].index("*")]]

    optional = {word.partition("=")[0] for word in now if "=" in word}
    breaks = [f"{word} is gone" for word in was if word not in {*now, *optional, "*"}]
    breaks += [f"{word} is now required" for word in now if "=" not in word not in ("*", *was)]
    if list_positional(now)[: len(list_positional(was))] != list_positional(was):
        breaks.append("the order changed")
    return breaks


def test_nothing_that_was_released_is_gone():
    was = json.loads(Path(__file__).with_name("released_interface.json").read_text("utf-8"))
    now = describe()
    broken = {
        name: find_breaks(words, now["signatures"].get(name, []))
        for name, words in was["signatures"].items()
    }
    for name, items in was["lists"].items():
        broken[f"in {name}"] = sorted(set(items) - set(now["lists"].get(name, ())))
    assert {name: faults for name, faults in broken.items() if faults} == {}


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        ("a b=1 new=0 * c=2 other=0", False),
        ("a=0 b=1 c=2", False),
        ("b=1 a * c=2", True),
        ("a * b=1 c=2", True),
        ("a b=1", True),
        ("a b=5 * c=2", True),
        ("a b * c=2", True),
        ("a b=1 * c=2 new", True),
    ],
)
def test_a_signature_may_only_grow(now, is_broken):
    assert bool(find_breaks(["a", "b=1", "*", "c=2"], now.split())) == is_broken


if __name__ == "__main__":
    print(json.dumps(describe(), ensure_ascii=False).replace("], ", "],\n").replace("{", "{\n"))
