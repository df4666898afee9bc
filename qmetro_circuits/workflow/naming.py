"""Where a run goes when the user names no folder."""

from datetime import datetime
from pathlib import Path


def choose_folder(name: str) -> Path:
    """Return a folder under runs/ that does not exist yet."""
    safe = "".join(c if c.isalnum() or c in "-_" else "-" for c in name[:40])
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{safe}"
    path, copy = Path("runs", stem), 1
    while path.exists():
        copy += 1
        path = Path("runs", f"{stem}-{copy}")
    return path
