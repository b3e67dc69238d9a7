import json
import re
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from mcpy.studies.sources import mcdonald
from mcpy.studies.sources.findings import Measured, compare
from truth import black_scholes

pytestmark = pytest.mark.one_build


def check_verdicts(rows):
    """Some 250 comparisons at 4.5 errors, a few with long tails, raise a false alarm in about one
    seed of 100."""
    agreed = Counter(row["source"] for row in rows if row["verdict"] == "agrees")
    assert agreed >= Counter({"broadie-kaya": 80, "mcdonald": 105, "maya": 42, "dias": 8})
    differing = [row["item"] for row in rows if row["verdict"] == "source differs"]
    assert differing[0] == "Figure 3: monthly Asian"
    assert differing[1:] in ([], ["Figure 6: S = 1.1, rho of 0.5 less 0"])  # too noisy for --quick


def test_the_sources_reproduce_as_printed_and_every_computed_figure_is_drawn(run, tmp_path):
    code, out, err = run("reproduce", "--quick", "--format=json", "--plot=all.svg")
    assert (code, err) == (0, "")
    check_verdicts(rows := json.loads(out))
    assert list(rows[0]) == ["source", "item", "published", "ours", "verdict", "correction"]
    assert not any("†" in row["published"] for row in rows)

    def printed(item):
        return [row["published"] for row in rows if re.search(item, row["item"])]

    # Numbers that are wrong, noisy or unsigned in the sources, and so tempting to tidy.
    assert printed("SVCJ: Euler's bias") == ["0.0148", "0.0090"]
    assert printed("kurtosis") == ["2.93", "7.40"]
    assert printed("monthly Asian") == ["3.42"]
    assert printed("arithmetic, 10,000") == ["2.79", "2.03", "1.78", "1.70", "1.66", "1.63"]
    assert len(printed("Table 2: S = ")) == 30

    picture = (tmp_path / "all.svg").read_text("utf-8")  # each text is in a comment
    for author, count in ("Broadie and Kaya", 6), ("McDonald", 8), ("Maya", 11):
        titles = re.findall(f"<!-- {author}, Figures? ([^:]*):", picture)
        assert set(map(int, re.findall(r"\d+", " ".join(titles)))) == set(range(1, count + 1))
    assert picture.count("<!-- Dias, ") == 4
    assert picture.count('<!-- Their scheme, "broadie-kaya"') == 6


@pytest.mark.long
def test_the_sources_reproduce_at_full_size(run):
    code, out, err = run("reproduce", "--format=json")
    assert (code, err) == (0, "")
    check_verdicts(json.loads(out))


def test_a_result_that_is_wrong_fails_the_command(run, monkeypatch):
    monkeypatch.setattr(mcdonald, "EIGHT_PATHS", mcdonald.EIGHT_PATHS[1:])
    code, out, _ = run("reproduce", "mcdonald", "--quick")
    assert code == 1
    assert "FAILS" in next(line for line in out.splitlines() if "0.1144" in line)


@pytest.mark.parametrize("count", mcdonald.TABLE_3)
def test_the_corrections_to_mcdonalds_table_3_are_those_of_a_quadrature(count):
    """The fixings sum to S R1 (1 + R2 (1 + ...)). Work outwards on a grid of logarithms."""
    step, grid = 0.25 / count, np.linspace(-1, 5, 601)
    returns = stats.norm((0.08 - 0.3**2 / 2) * step, 0.3 * np.sqrt(step))
    inner, weights = np.zeros(1), np.ones(1)
    for _ in range(count - 1):
        weights = weights @ returns.pdf(grid - inner[:, None]) * (grid[1] - grid[0])
        inner, weights = np.log1p(np.exp(grid))[weights > 1e-15], weights[weights > 1e-15]
    calls = black_scholes(40 * np.exp(inner) / count, 40, step, 0.3**2 * step, 0.08)
    assert f"{np.exp(-0.08 * (0.25 - step)) * weights @ calls:.4f}" == mcdonald.TABLE_3[count][-1]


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
    assert compare("", "2.78", ours).verdict == verdict


@pytest.mark.parametrize(
    ("ours", "verdict"), [(3.679, "source differs"), (3.42, "FAILS"), (3.5, "FAILS")]
)
def test_our_result_must_agree_with_a_correction_and_the_printed_number_is_kept(ours, verdict):
    found = compare("", "3.42", ours, true="3.679")
    assert (found.published, found.correction, found.verdict) == ("3.42", "3.679†", verdict)
