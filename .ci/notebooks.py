"""Execute every notebook in notebooks/, or those named, each in an empty folder.

A notebook fails if a cell raises, warns or prints a path of this machine, if it leaves a file
behind, or if it is not stored with its outputs. `--store` stores them.
"""

import argparse
import base64
import io
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
#: The colours of a stored plot, and the size of a stored notebook: looks against a small clone.
COLOURS, MOST_BYTES = 64, 120_000


def list_outputs(notebook: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    """Return the outputs of all cells."""
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def execute(notebook: nbformat.NotebookNode) -> str | None:
    """Fill in the notebook's outputs, and return what went wrong, or None."""
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=300, record_timing=False, coalesce_streams=True)
        try:
            client.execute(cwd=folder)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
        if left := sorted(entry.name for entry in Path(folder).iterdir()):
            return f"It left {', '.join(left)} behind; use a temporary folder."
    paths = [f"{path}{os.sep}" for path in (ROOT, sys.prefix, tempfile.gettempdir())]
    for output in list_outputs(notebook):
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        if output.get("name") == "stderr" or any(path in text for path in paths):
            return f"It printed a warning or a path:\n{text}"
    return None


def store(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Write the notebook with small plots, and nothing that depends on the machine."""
    notebook.metadata.language_info = {"name": "python"}
    for output in list_outputs(notebook):
        if picture := output.get("data", {}).get("image/png"):
            image = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB")
            small = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(png := io.BytesIO(), "png", optimize=True)
            output.data["image/png"] = base64.b64encode(png.getvalue()).decode()
    nbformat.write(notebook, path)


def check(path: Path, *, storing: bool) -> str | None:
    """Return what is wrong with a notebook, or None."""
    notebook = nbformat.read(path, as_version=4)
    # Numbers may round otherwise on another machine, so only the kinds of output are compared.
    stored = [output.output_type for output in list_outputs(notebook)]
    if fault := execute(notebook):
        return fault
    if storing:
        store(notebook, path)
    elif stored != [output.output_type for output in list_outputs(notebook)]:
        return "Its stored outputs are not those of its cells; run `make notebooks`."
    return f"It is over {MOST_BYTES:,} bytes." if path.stat().st_size > MOST_BYTES else None


def main() -> int:
    """Return 1 if any notebook fails, or if there is none."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--store", action="store_true")
    arguments = parser.parse_args()
    # The kernel is started as `python`, which has to be this one.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    # The kernel draws inline unless it is told otherwise. A first use of Matplotlib makes its list
    # of fonts, with a warning if that is slow.
    import matplotlib.font_manager  # noqa: F401

    os.environ.pop("MPLBACKEND", None)
    paths = arguments.notebooks or sorted(ROOT.glob("notebooks/*.ipynb"))
    failed = not paths
    for path in paths:
        start, fault = time.monotonic(), check(path, storing=arguments.store)
        verdict = "ok" if fault is None else f"FAILED\n{fault}"
        print(f"{path.name} ({time.monotonic() - start:.0f} s): {verdict}", flush=True)
        failed = failed or fault is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
