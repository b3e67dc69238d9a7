"""Pick the build for this processor, before any other compiled module is imported.

A tuned module sits in a folder such as ``_avx2`` beside its baseline module. Putting that folder
first on the package's path gives every build one name, so imports, cimports and pickles never
need to know which is loaded.
"""

import os
from collections.abc import MutableSequence

from mccore._cpu import instruction_sets


def usable_builds() -> list[str]:
    """Return the builds that were compiled and that this processor runs, best first."""
    here = os.path.dirname(__file__)
    built = [name for name in instruction_sets() if os.path.isdir(os.path.join(here, f"_{name}"))]
    return [*built, "baseline"]


def _choose() -> str:
    usable = usable_builds()
    wanted = os.environ.get("MCCORE_ISA") or usable[0]
    if wanted not in usable:
        raise ImportError(
            f"MCCORE_ISA must be {' or '.join(map(repr, usable))} on this machine, got {wanted!r}"
        )
    return wanted


_CHOSEN = _choose()


def prefer_tuned(package_path: MutableSequence[str]) -> None:
    """Make a package load its compiled modules from the chosen build."""
    if _CHOSEN != "baseline":
        package_path.insert(0, os.path.join(package_path[0], f"_{_CHOSEN}"))
