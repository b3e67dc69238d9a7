"""Write a report as one HTML page, which needs no other file and runs no script."""

import base64
from collections.abc import Iterator, Sequence
from html import escape

from mcpy.files.faults import printable
from mcpy.files.sections import Picture, Section

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; margin: 2em auto; max-width: 78em;
       padding: 0 1.5em }
h1 { font-size: 1.6em; margin-bottom: 0.2em }
h2 { font-size: 1.2em; margin: 1.8em 0 0.3em; border-bottom: 2px solid #1f3a5f }
nav a { margin-right: 1.2em; color: #0072b2 }
p { color: #555; margin: 0.3em 0 0.8em }
figure { display: inline-block; margin: 0 1em 1em 0; width: min(36em, 100%); vertical-align: top }
img { width: 100% }
.table { overflow: auto; max-height: 34em; width: fit-content; max-width: 100% }
table { border-collapse: collapse; font-size: 0.88em; font-variant-numeric: tabular-nums }
th, td { padding: 0.25em 0.8em; text-align: left; white-space: nowrap }
th { background: #1f3a5f; color: white; position: sticky; top: 0 }
tbody tr:nth-child(even) { background: #f1f4f8 }
tfoot td { font-weight: bold; background: #dde4ee; position: sticky; bottom: 0 }
.number { text-align: right }
@media print { .table { max-height: none; overflow: visible } nav { display: none } }
"""


def _text(text: str) -> str:
    return escape(printable(text))


def as_page(title: str, sections: Sequence[Section]) -> bytes:
    links = (f'<a href="#part-{at}">{_text(x.title)}</a>' for at, x in enumerate(sections))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{_text(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{_text(title)}</h1>\n<nav>{''.join(links)}</nav>",
    ]
    for at, section in enumerate(sections):
        lines += [f'<h2 id="part-{at}">{_text(section.title)}</h2>']
        lines += [f"<p>{_text(section.note)}</p>"] * bool(section.note)
        lines += [*map(_figure, section.pictures), *_table(section)]
    return "\n".join([*lines, "</body>\n</html>\n"]).encode()


def _figure(picture: Picture) -> str:
    data = base64.b64encode(picture.png).decode()
    return f'<figure><img alt="{_text(picture.title)}" src="data:image/png;base64,{data}"></figure>'


def _table(section: Section) -> Iterator[str]:
    columns = section.texts(grouped=True)
    classes = [' class="number"' * section.is_numeric(name) for name in columns]

    def row(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(classes, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{kind}>{_text(cell)}</{tag}>' for kind, cell in pairs)}</tr>"

    rows = [row("td", each) for each in zip(*columns.values(), strict=True)]
    total = f"<tfoot>{rows.pop()}</tfoot>" if section.has_total else ""
    yield f'<div class="table"><table>\n<thead>{row("th", list(columns))}</thead>\n<tbody>'
    yield from rows
    yield f"</tbody>{total}</table></div>"
