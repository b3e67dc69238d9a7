"""The manual's links work in the repository, and no page is left out of its navigation."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs/index.md"
PAGES = sorted(ROOT.glob("docs/*.md"))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """GitHub and MyST both lower a heading's case, drop its punctuation and hyphenate it."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def resolves(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not resolves(link, page)] == []


@pytest.mark.parametrize("contents", [README, INDEX], ids=lambda page: page.name)
def test_the_table_of_contents_lists_every_page_once(contents):
    """The site's navigation is made from the index's rows."""
    listed = re.findall(r"^\| \[.*?\]\(([^)#]+\.md)\)", prose(contents), re.MULTILINE)
    assert sorted(contents.parent / name for name in listed) == [p for p in PAGES if p != INDEX]
