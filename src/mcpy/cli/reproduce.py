"""`mcpy reproduce`: compare our results with the published ones."""

from collections import Counter

from mcpy.base import tracked
from mcpy.cli.arguments import Arguments, options_of
from mcpy.cli.destination import Destination
from mcpy.cli.terminal import as_table
from mcpy.plot.sources import draw_sources
from mcpy.studies.sources import SOURCES
from mcpy.studies.sources.findings import FAILS, SOURCE_DIFFERS, TOO_NOISY, Effort, Finding
from mcpy.studies.sources.panels import Panel

SHOWN = ("published", "correction", "ours", "verdict")  # a table's columns, after the item
LEGEND = f"""\
"published" is as the source prints it, or its claim in brief, and - where it gives neither.
† is from an independent calculation, and not printed in the source. Ours must agree with it.
"{SOURCE_DIFFERS}": the published result does not reproduce, and ours agrees with the correction.
"{TOO_NOISY}": the error bars are too wide to tell.
A printed number is set beside a run of the source's own size, unless its item gives ours.
"""


def run(given: Arguments) -> int:
    names, output = list(dict.fromkeys(given["sources"] or SOURCES)), Destination.of(given)
    effort = Effort(options_of(given)["seed"] or 0, given["quick"], given["threads"])
    parts = [
        (name, part)
        for name in names
        for part in (*SOURCES[name].parts, *(SOURCES[name].pictures if output.plot else ()))
    ]
    found: dict[str, list[Finding]] = {name: [] for name in names}
    panels: dict[str, list[Panel]] = {name: [] for name in names}
    for name, part in tracked(parts, "Sources", len(parts)):
        for result in part(effort):
            if isinstance(result, Finding):
                found[name].append(result)
            else:
                panels[name].append(result)

    verdicts = Counter(each.verdict for findings in found.values() for each in findings)
    if output.form == "table":
        tables = [_table(SOURCES[name].title, findings) for name, findings in found.items()]
        counts = ", ".join(f"{verdict} {count}" for verdict, count in verdicts.items())
        output.write([*tables, f"{LEGEND}\nVerdicts: {counts}. Seed {effort.seed}\n".encode()])
    else:
        rows = ([name, *each] for name, findings in found.items() for each in findings)
        output.write_rows(["source", *Finding._fields], rows)
    if output.plot:
        titles = [f"{SOURCES[name].author}, {x.title}" for name in names for x in panels[name]]
        with output.figure(titles) as axes:
            draw_sources(list(panels.values()), axes)
    return int(FAILS in verdicts)


def _table(title: str, findings: list[Finding]) -> bytes:
    rows = [[each.item, *(getattr(each, column) for column in SHOWN)] for each in findings]
    return as_table([title, *SHOWN], rows, "<>>><") + b"\n"
