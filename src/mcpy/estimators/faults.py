"""Find the line of a contract whose payment has made a run's mean NaN or infinite."""

import numpy as np

from mccore.block import CancellationFlag
from mcpy.engine.simulation import PreparedSimulation
from mcpy.products import PathProduct
from mcpy.products.compiled import CompiledContract
from mcpy.products.switching_problem import SwitchingProblem
from mcpy.tracing.plain import not_finite


def report_fault(simulation: PreparedSimulation, product: PathProduct) -> None:
    """Run the same paths again until one shows the fault, and raise its error, if there is one."""
    product = product.observed if isinstance(product, SwitchingProblem) else product
    if not isinstance(product, CompiledContract):
        return
    loop = simulation.block_loop(simulation.payoffs([(product.fault_finder, False)]))
    for block in range(loop.blocks):
        numbers = loop.trace(block, flag=CancellationFlag())[0][0]
        if (found := numbers[numbers > 0]).size:
            raise not_finite(product.trace.events[int(np.floor(found.min())) - 1])
