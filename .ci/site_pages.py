"""MkDocs hooks for the pages that are not typed in docs/: the README, notebooks and commands."""

import base64
from collections.abc import Iterator
from html import escape
from pathlib import Path

import nbformat
import typer
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from qmetro_circuits.cli.app import build_app

ROOT = Path(__file__).resolve().parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the first page, and a page for each notebook with its stored outputs."""
    pages = {"index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")}
    for path in ROOT.glob("notebooks/*.ipynb"):
        pictures: dict[str, bytes] = {}
        pages[f"notebooks/{path.stem}.md"] = "\n\n".join(_write_notebook(path, pictures))
        pages |= {f"notebooks/{name}": picture for name, picture in pictures.items()}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point links to notebooks at their pages, and list the commands."""
    if page.file.src_uri == "api/commands.md":
        return "\n".join([markdown, *_write_commands()])
    return markdown.replace("](../notebooks/", "](notebooks/").replace(".ipynb)", ".md)")


def _write_notebook(path: Path, pictures: dict[str, bytes]) -> Iterator[str]:
    for cell in nbformat.read(path, as_version=4).cells:
        yield cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures) + 1}.png"
                pictures[name] = base64.b64decode(data["image/png"])
                yield f"![The plot that the code above draws]({name})"
            else:
                yield f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"


def _write_commands() -> Iterator[str]:
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"\n## qmetro {name}\n\n{escape(command.help, quote=False)}\n"
        yield "| Argument | Meaning |\n|---|---|"
        panel = None
        for parameter in sorted(command.params, key=lambda p: p.rich_help_panel is None):
            if parameter.rich_help_panel != panel:
                panel = parameter.rich_help_panel
                yield f"| | **{panel or 'Other'}** |"
            flags = [flag for flag in (*parameter.opts, *parameter.secondary_opts) if "-" in flag]
            value = "" if getattr(parameter, "is_flag", False) else parameter.metavar or ""
            usage = f"{', '.join(flags)} {value}".strip() or parameter.name.upper()
            meaning = escape(parameter.help or "", quote=False).replace("|", "\\|")
            yield f"| `{usage}` | {meaning} |"
