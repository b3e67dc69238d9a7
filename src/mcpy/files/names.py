"""Compare the names of columns, whatever their case and style, and find a misspelt one."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

LONGEST_NAME = 200  # characters that count
SHORTEST_MISSPELT = 3  # letters. One edit turns a shorter name into any other.
SHORT_NAME = 6  # letters. In a shorter name, the first letter must be right.
TWO_EDITS_FROM = 8  # letters. A shorter name is allowed one edit.
_WORD = re.compile(r"[A-Z]{2,}s(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_KEYBOARD = "qwertyuiop asdfghjkl zxcvbnm"
_PLAIN_LETTERS = str.maketrans({"\u0142": "l", "\u0141": "L", "ø": "o", "Ø": "O", "\u2019": "'"})


def as_name(cell: str) -> str:
    """Return a column's name as messages give it: in lower case, with underscores."""
    return re.sub(r"[\s_-]+", "_", cell[:LONGEST_NAME].lower()).strip("_:*")


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN_LETTERS))
    return "".join(each for each in letters if not unicodedata.combining(each))


@lru_cache(maxsize=4096)
def words_of(title: str) -> tuple[str, ...]:
    """Split at spaces, at punctuation and at the capitals of camel case."""
    return tuple(word.lower() for word in _WORD.findall(unaccented(title[:LONGEST_NAME])))


@lru_cache(maxsize=4096)
def key_of(title: str) -> str:
    """Return what `Adj. Close`, `adj_close`, `adjClose` and `<ADJCLOSE>` have in common."""
    return "".join(words_of(title))


def by_key(titles: Mapping[str, str]) -> dict[str, str]:
    """Turn the titles of each field, which spaces separate, into the field of each title's key."""
    return {key_of(title): field for field, own in titles.items() for title in own.split()}


def distinct_titles(titles: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Return the titles, with `book_` before each that another has taken, whatever its case."""
    seen, found = set(map(str.lower, taken)), []
    for title in titles:
        while title.lower() in seen:
            title = f"book_{title}"
        seen.add(title.lower())
        found.append(str(title))
    return found


def nearest(name: str, known: Collection[str]) -> str | None:
    """Return the known name of which this one is a misspelling, if there is one."""
    typed = key_of(name)
    edits = {each: _edit_distance(typed, key_of(each)) for each in sorted(known)}
    near = [each for each in edits if edits[each] <= 1 + (len(key_of(each)) >= TWO_EDITS_FROM)]
    return min(near, key=edits.__getitem__, default=None)


def _edit_distance(typed: str, meant: str) -> float:
    """Count the letters that were added, lost, changed or swapped: the Damerau distance."""
    if typed == meant:
        return 0
    # Another first letter makes a short name another word, as with "date" and "rate".
    is_other_word = typed[:1] != meant[:1] and typed[1::-1] != meant[:2] and len(meant) < SHORT_NAME
    if len(typed) == len(meant) == SHORTEST_MISSPELT and sorted(typed) != sorted(meant):
        # So does any other letter in the shortest, as with "dir" and "div", but for the next key.
        changed = [a + b for a, b in zip(typed, meant, strict=True) if a != b]
        is_other_word |= not all(x in _KEYBOARD or x[::-1] in _KEYBOARD for x in changed)
    is_far = abs(len(typed) - len(meant)) > 2 or len(set(typed) - set(meant)) > 2
    if is_other_word or is_far or len(meant) < SHORTEST_MISSPELT:
        return float("inf")
    rows = [list(range(len(meant) + 1))]
    for i, letter in enumerate(typed, 1):
        row = [i]
        for j, other in enumerate(meant, 1):
            row.append(min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other)))
            if i > 1 and j > 1 and (letter, typed[i - 2]) == (meant[j - 2], other):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]
