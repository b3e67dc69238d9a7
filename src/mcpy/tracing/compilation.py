"""A trace with the program for its price, and what holds of that under any numbers."""

from typing import NamedTuple, Self

from mcpy.tracing.analysis import is_linear_in_touches, windows_of
from mcpy.tracing.lowering import Decision, Program, for_price
from mcpy.tracing.tracer import Trace


class Compilation(NamedTuple):
    trace: Trace
    program: Program  # with options, it stands for any policy, and can be analysed but not run
    monitored_assets: int  # continuously
    directions: int  # in which they are monitored: up, down or both
    is_smoothed: bool  # is each barrier's flag replaced by its probability?

    @classmethod
    def of(cls, trace: Trace) -> Self:
        program = for_price(trace, [Decision()] * len(trace.options))
        assets, directions = windows_of(program)
        is_smoothed = assets > 0 and not trace.options and is_linear_in_touches(program)
        return cls(trace, program, assets, directions, is_smoothed)
