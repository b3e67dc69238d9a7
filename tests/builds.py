"""Run work on another build than the one that this process loaded."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from unittest import mock

import mccore
from mccore._isa import usable_builds

OTHERS = [isa for isa in usable_builds() if isa != mccore.isa()]


@contextmanager
def on_build(isa):
    """An executor whose one process has loaded the build `isa`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with mock.patch.dict(os.environ, MCCORE_ISA=isa):
            assert pool.submit(mccore.isa).result() == isa
        yield pool
