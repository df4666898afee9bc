"""Execute every notebook in notebooks/, or those named, each in an empty folder.

A notebook fails if a cell raises, if it holds stored outputs, or if it leaves a file behind.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"


def check(path: Path) -> str | None:
    """Return what is wrong with a notebook, or None."""
    notebook = nbformat.read(path, as_version=4)
    if any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells):
        return "It holds stored outputs; clear them."
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}})
        try:
            client.execute()
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
        left = sorted(entry.name for entry in Path(folder).iterdir())
    return f"It left {', '.join(left)} behind; use a temporary folder." if left else None


def main() -> int:
    """Return 1 if any notebook fails, or if there is none."""
    # The kernel is started as `python`, which has to be this one.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    paths = [Path(name) for name in sys.argv[1:]] or sorted(NOTEBOOKS.glob("*.ipynb"))
    failed = not paths
    for path in paths:
        start, fault = time.monotonic(), check(path)
        verdict = "ok" if fault is None else f"FAILED\n{fault}"
        print(f"{path.name} ({time.monotonic() - start:.0f} s): {verdict}", flush=True)
        failed = failed or fault is not None
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
