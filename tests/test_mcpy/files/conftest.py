import warnings

import pytest


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(data):
        (path := tmp_path / "f").write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return save


@pytest.fixture
def noted(saved):
    """Read text by one of the readers, and return the result and the warnings' messages."""

    def read(reader, data, **keywords):
        with warnings.catch_warnings(record=True, action="always") as caught:
            return reader(saved(data), **keywords), [str(each.message) for each in caught]

    return read
