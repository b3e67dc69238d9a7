"""Check what the user has asked for."""

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypedDict

from mcpy.base import Estimate, Floats
from mcpy.engine.design import choose_design
from mcpy.engine.options import Basis, SimulationOptions, choose_options, choose_seed, scheme_within
from mcpy.estimators.estimator import Control
from mcpy.estimators.user_controls import checked_controls
from mcpy.exercise.basis import checked_basis
from mcpy.models import Model, checked_model
from mcpy.parallel.workers import Executor, choose_workers
from mcpy.products import Product, as_of, check_pair
from mcpy.products.compatibility import assets_used, narrowed


class Keywords(TypedDict, total=False):
    """The keywords that `price` shares with other functions."""

    paths: int | None
    tol: float | None
    seed: int | None
    scheme: str
    steps: int | None
    sampling: str
    reduction: str | Iterable[str]
    basis: Basis
    threads: int | None
    executor: Executor | None
    progress: bool


class PricingRequest(NamedTuple):
    """The checked arguments of a call."""

    products: Sequence[Product]  # as `check_pair` returns them
    model: Model
    options: SimulationOptions
    controls: Sequence[Control]  # the user's own
    started: float  # by `time.perf_counter`
    kept: Sequence[int] | None = None  # the assets to which a market has been `narrowed`, if any

    @property
    def simulated(self) -> list[Product]:
        """The products and the user's controls, which share the paths and add to their cost."""
        return [*self.products, *(control.product for control in self.controls if self.products)]

    def on_default_steps(self) -> "PricingRequest":
        """Return the request of a job whose runs must share their steps. It still warns of bias."""
        return self._replace(options=self.options._replace(refinement=1))

    def rounded(self, paths: int) -> int:
        """Return the paths that a run would have. A policy's fit uses these, to be repeatable."""
        return choose_design(self.options.sampling, paths, self.options.replicates).paths

    def estimate(
        self, value: float, stderr: float, paths: int, *words: str, exact: bool,
        dof: int | None = None, noise: Floats | None = None,
    ) -> Estimate:  # fmt: skip
        """Return a result of this request. The `words` that are not empty describe its method."""
        return Estimate(
            value=value, stderr=stderr, paths=paths, seed=self.options.seed,
            seconds=time.perf_counter() - self.started, method=", ".join(filter(None, words)),
            exact=exact, _freedom=dof, _noise=noise if self.options.keeps_noise else None,
        )  # fmt: skip


def make_request(
    products: Sequence[Product], model: object, *, seed: object = None, scheme: object = "auto",
    steps: int | None = None, sampling: object = "auto", reduction: object = "auto",
    basis: object = "auto", threads: object = None, executor: object = None,
    replicates: int | None = None, controls: object = None, whole: bool = False,
    in_book: bool = False,
) -> PricingRequest:  # fmt: skip
    """Check a call's arguments. If `whole`, or with `controls`, a market keeps all its assets."""
    started, asked = time.perf_counter(), checked_model(model)
    products = [as_of(product, asked) for product in products]
    kept = None if whole or controls is not None else assets_used(products, asked)
    products, checked = narrowed(products, asked, kept)
    is_auto = isinstance(scheme, str) and scheme == "auto"
    scheme = scheme_within(scheme, asked, checked)
    given = [] if controls is None else checked_controls(controls, checked)
    products = [check_pair(product, checked) for product in products]
    simulated = [*products, *(control.product for control in given if products)]
    if in_book and isinstance(sampling, str) and sampling == "auto":
        sampling = "sobol"  # under any scheme, as its Brownian bridge keeps a roll of today smooth
    options = choose_options(checked, simulated, scheme, sampling, reduction)._replace(
        replicates=replicates, steps=steps, seed=choose_seed(seed),
        workers=choose_workers(threads, executor), basis=checked_basis(basis),
        in_book=in_book, chooses_scheme=is_auto,
    )  # fmt: skip
    return PricingRequest(products, checked, options, given, started, kept)
