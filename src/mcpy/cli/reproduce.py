"""`mcpy reproduce`: set our results beside the published ones."""

from collections import Counter

from mcpy import plot
from mcpy.cli.given import Given, options_of
from mcpy.cli.outlet import Outlet
from mcpy.cli.terminal import as_table
from mcpy.progress import tracked
from mcpy.studies.sources import SOURCES
from mcpy.studies.sources.findings import FAILS, SOURCE_DIFFERS, TOO_NOISY, Effort, Finding

KEY = f"""\
† is from an independent calculation, and not printed in the source.
"{SOURCE_DIFFERS}": the published result does not reproduce, and ours agrees with that calculation.
"{TOO_NOISY}": the error bars are too wide to tell.
"""


def run(given: Given) -> int:
    names, outlet = list(dict.fromkeys(given["sources"] or SOURCES)), Outlet.of(given)
    if outlet.plot and "broadie-kaya" not in names:
        raise ValueError("--plot draws Broadie and Kaya's figures, so it needs that source")
    effort = Effort(options_of(given)["seed"] or 0, given["quick"], given["threads"])
    parts = [(name, part) for name in names for part in SOURCES[name].parts]
    found: dict[str, list[Finding]] = {name: [] for name in names}
    for name, part in tracked(parts, "Sources", len(parts)):
        found[name] += part(effort)

    verdicts = Counter(each.verdict for findings in found.values() for each in findings)
    if outlet.form == "table":
        tables = [
            as_table([SOURCES[name].title, *Finding._fields[1:]], findings, "<>><") + b"\n"
            for name, findings in found.items()
        ]
        tally = ", ".join(f"{verdict} {count}" for verdict, count in verdicts.items())
        outlet.write([*tables, f"{KEY}\nVerdicts: {tally}. Seed {effort.seed}\n".encode()])
    else:
        rows = ([name, *each] for name, findings in found.items() for each in findings)
        outlet.write_rows(["source", *Finding._fields], rows)
    if outlet.plot:
        with outlet.picture(list(effort.studies)) as axes:
            for ax, study in zip(axes, effort.studies.values(), strict=True):
                plot.convergence(study, ax=ax)
    return int(FAILS in verdicts)
