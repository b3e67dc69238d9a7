"""The libraries that only some functions need."""

from types import ModuleType


def imported_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas needs pandas: run `pip install pandas`") from None
    module: ModuleType = pandas
    return module
