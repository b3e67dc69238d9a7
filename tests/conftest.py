from hypothesis import settings

import mccore

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"tested the {mccore.isa()} build")
