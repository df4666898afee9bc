"""Run the `python` and `bash` examples of the README and the manual, or of the pages named.

Each page runs from top to bottom in a folder of its own, which holds the example runs. Blocks
marked `console` or `text` install the package or need a device or a lab, and are not run.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from itertools import groupby
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
COMMANDS = {"python": [sys.executable, "-c"], "bash": ["bash", "-euc"]}


def check(page: Path) -> str | None:
    """Return what is wrong with a page, or None."""
    text = page.read_text(encoding="utf-8")
    if broken := [link for link in LINK.findall(text) if not (page.parent / link).exists()]:
        return f"It links to {', '.join(broken)}, which is not there."
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    # The Python blocks of a page share their names, so they run as one program, after the rest.
    blocks = sorted(BLOCK.findall(text), key=lambda block: block[0])
    with tempfile.TemporaryDirectory() as folder:
        for example in ROOT.glob("runs/example-*"):
            shutil.copytree(example, Path(folder, "runs", example.name))
        for language, group in groupby(blocks, key=lambda block: block[0]):
            command = [*COMMANDS[language], "\n".join(code for _, code in group)]
            done = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900
            )
            if done.returncode:
                return done.stderr[-3000:] or f"The {language} examples failed."
    return None


def main() -> int:
    """Return 1 if any page fails."""
    pages = [Path(name) for name in sys.argv[1:]]
    failed = False
    for page in pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        fault = check(page)
        print(f"{page.name}: {'ok' if fault is None else 'FAILED'}", fault or "", flush=True)
        failed = failed or fault is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
