"""One self-contained HTML page of every result in a folder."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterator
from html import escape
from pathlib import Path

from qpass_cli.bench import EXPERIMENTS, title_of
from qpass_cli.bench.result import Document, Row, cells
from qpass_cli.errors import notify

PAGE_NAME = "index.html"

_OPENING = '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="generator" content="qpass bench">'
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem; color: #1c2128 }
h2 { margin-top: 3rem; border-bottom: 1px solid #ccd }
h3 { font-size: 1rem; margin-bottom: .3rem }
nav a { margin-right: .8rem; display: inline-block }
p { max-width: 52rem; overflow-wrap: anywhere }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #e4e6ea }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.row { display: flex; flex-wrap: wrap; gap: .6rem; margin-top: .6rem }
figure { margin: 0; width: 14rem; max-width: 100% }
figure img { width: 100%; display: block }
figcaption, .small { font-size: .82rem; color: #57606a }
.plot { width: 36rem; max-width: 100% }
.wide figure { width: 24rem }
.skipped { background: #fff6dd; padding: .3rem .6rem }
"""


def is_own_page(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(len(_OPENING)) == _OPENING.encode()


def build_page(folder: Path) -> bytes:
    sections = {}
    for name in EXPERIMENTS:
        if (path := folder / f"{name}.json").exists():
            try:
                sections[name] = "\n".join(_section(name, json.loads(path.read_bytes()), folder))
            except (ValueError, LookupError, TypeError, AttributeError, OSError):
                notify(f"{path} or its pictures cannot be read, and the page leaves it out; run {name} again")
    links = "".join(f'<a href="#{name}">{title_of(name)}</a>' for name in sections)
    head = f'<meta name="viewport" content="width=device-width"><title>qpass bench</title><style>{_STYLE}</style>'
    page = f"{_OPENING}{head}<h1>qpass bench</h1><nav>{links}</nav>\n" + "\n".join(sections.values()) + "</html>\n"
    return page.encode(errors="backslashreplace")


def _section(name: str, document: Document, folder: Path) -> Iterator[str]:
    def image(file: str, label: str, kind: str = "") -> str:
        data = base64.b64encode((folder / name / Path(file).name).read_bytes()).decode()
        return f'<img class="{kind}" alt="{escape(label)}" src="data:image/png;base64,{data}">'

    yield f'<h2 id="{name}">{title_of(name)}</h2><p>{escape(document["about"])}</p>'
    if document["quick"]:
        yield '<p class="skipped">A quick run, on reduced sizes. Its figures are not those of the manual.</p>'
    for title, rows in document["tables"].items():
        yield f"<h3>{escape(title)}</h3>{_table(rows)}"
    yield from (f"<p>{escape(note)}</p>" for note in document["notes"])
    for what, remedy in document["skipped"].items():
        yield f'<p class="skipped">Skipped {escape(what)}: <code>{escape(remedy)}</code></p>'
    yield f'<div class="row">{"".join(image(file, title, "plot") for title, file in document["plots"].items())}</div>'
    for caption, row in document["pictures"].items():
        figures = (
            f"<figure>{image(file, label)}<figcaption>{escape(label)}</figcaption></figure>"
            for label, file in row.items()
        )
        yield f'<h3>{escape(caption)}</h3><div class="row{" wide" * (len(row) < 4)}">{"".join(figures)}</div>'
    hardware, versions = (document["hardware"], ", ".join(" ".join(pair) for pair in document["versions"].items()))
    setting = f"{hardware['processor']}, {hardware['cores']} cores; seed {document['seed']}; {versions}"
    yield f'<p class="small">{escape(setting)}</p>'


def _table(rows: list[Row]) -> str:
    headings, body = cells(rows)
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line)
        for tag, line in [("th", headings), *(("td", line) for line in body)]
    )
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>'
