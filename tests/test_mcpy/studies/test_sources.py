import json
from collections import Counter

import pytest

from mcpy.studies.sources import mcdonald
from mcpy.studies.sources.findings import Measured, figure

pytestmark = pytest.mark.one_build


@pytest.mark.parametrize("flags", [["--quick"], pytest.param([], marks=pytest.mark.long)])
def test_every_source_reproduces_but_for_its_known_slips(run, flags):
    """Some 130 comparisons at 4.5 errors raise a false alarm about once in 1,000 seeds."""
    code, out, err = run("reproduce", "--format", "json", *flags)
    assert (code, err) == (0, "")
    agreed = Counter(row["source"] for row in json.loads(out) if row["verdict"] == "agrees")
    assert agreed >= Counter({"broadie-kaya": 45, "mcdonald": 37, "maya": 30, "dias": 8})
    slips = [row["item"] for row in json.loads(out) if row["verdict"] == "source differs"]
    assert slips[0] == "Figure 3: monthly Asian"
    assert len(slips) <= 2


def test_a_result_that_is_wrong_fails_the_command(run, monkeypatch):
    monkeypatch.setattr(mcdonald, "EIGHT_PATHS", mcdonald.EIGHT_PATHS[1:])
    code, out, _ = run("reproduce", "mcdonald", "--quick")
    assert code == 1
    assert "FAILS" in next(line for line in out.splitlines() if "0.1144" in line)


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (2.784, "agrees"),
        (2.786, "FAILS"),
        (float("nan"), "FAILS"),
        (Measured(2.82, 0.01), "agrees"),
        (Measured(2.84, 0.01), "FAILS"),
        (Measured(2.0, 1.0), "too noisy"),
    ],
)
def test_a_verdict_allows_for_rounding_and_for_error_bars(ours, verdict):
    assert figure("", "2.78", ours).verdict == verdict
