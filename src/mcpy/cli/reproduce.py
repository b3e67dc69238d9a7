"""`mcpy reproduce`: set our results beside the published ones."""

from collections import Counter

from mcpy.base.progress import tracked
from mcpy.cli.given import Given, options_of
from mcpy.cli.outlet import Outlet
from mcpy.cli.terminal import as_table
from mcpy.plot.sources import draw_sources
from mcpy.studies.sources import SOURCES
from mcpy.studies.sources.findings import FAILS, SOURCE_DIFFERS, TOO_NOISY, Effort, Finding
from mcpy.studies.sources.panels import Panel

SHOWN = ("published", "correction", "ours", "verdict")  # a table's columns, after the item
KEY = f"""\
"published" is as the source prints it, or its claim in brief, and - where it gives neither.
† is from an independent calculation, and not printed in the source. Ours must agree with it.
"{SOURCE_DIFFERS}": the published result does not reproduce, and ours agrees with the correction.
"{TOO_NOISY}": the error bars are too wide to tell.
A printed number is set beside a run of the source's own size, unless its item gives ours.
"""


def run(given: Given) -> int:
    names, outlet = list(dict.fromkeys(given["sources"] or SOURCES)), Outlet.of(given)
    effort = Effort(options_of(given)["seed"] or 0, given["quick"], given["threads"])
    parts = [
        (name, part)
        for name in names
        for part in (*SOURCES[name].parts, *(SOURCES[name].pictures if outlet.plot else ()))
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
    if outlet.form == "table":
        tables = [_table(SOURCES[name].title, findings) for name, findings in found.items()]
        tally = ", ".join(f"{verdict} {count}" for verdict, count in verdicts.items())
        outlet.write([*tables, f"{KEY}\nVerdicts: {tally}. Seed {effort.seed}\n".encode()])
    else:
        rows = ([name, *each] for name, findings in found.items() for each in findings)
        outlet.write_rows(["source", *Finding._fields], rows)
    if outlet.plot:
        titles = [
            f"{SOURCES[name].author}, {each.title}" for name in names for each in panels[name]
        ]
        with outlet.picture(titles) as axes:
            draw_sources(list(panels.values()), axes)
    return int(FAILS in verdicts)


def _table(title: str, findings: list[Finding]) -> bytes:
    rows = [[each.item, *(getattr(each, column) for column in SHOWN)] for each in findings]
    return as_table([title, *SHOWN], rows, "<>>><") + b"\n"
