"""Several named assets, each under a model of its own, with correlations and a short rate."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Annotated, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mccore.steppers.stepper import Stepper
from mcpy.base import Floats, Form, Parameter, Row, brief, fields_of, warn
from mcpy.base.observables import asset_index
from mcpy.market.curves import Curve, shift_between, shifted, weighted_sum
from mcpy.market.dates import StepDensity
from mcpy.market.days import plain_day
from mcpy.market.past import HISTORY, Fixings, checked_history, merged
from mcpy.models import capabilities, market_checks
from mcpy.models.assembly import Assembly, Member
from mcpy.models.capabilities import BrownianBridge, MeasuredSteps, StepRules, usual_steps
from mcpy.models.correlation import factor_of
from mcpy.models.equity import Equity
from mcpy.models.gbm import GBM
from mcpy.models.market_moments import MarketMoments
from mcpy.models.model import EXACT_SCHEMES, Model, StepperRequest, forward_prices
from mcpy.models.parameters import CORRELATIONS, INTEREST_RATE, JUMP_RATE
from mcpy.models.quanto import Quanto
from mcpy.models.short_rate import HullWhiteRate

# A random drift bends a bridge a little. These are the least steps, and the further steps a year.
LEAST_BRIDGES, YEARLY_BRIDGES = 8, 4
TOLERATED_BIAS = 0.003  # as under any built-in scheme that is not exact
# QE overstates the covariance of two assets, which biases a spread, and most if it varies little.
# So the usual steps are multiplied by these factors at these correlations, and linearly between.
CORRELATED_QE = (0.5, 0.8), (2, 4)
LEAST_VARIANCE = 1e-100  # stands for the randomness of the discounting, where no price has any

_TERMS = Parameter(Form.TERMS, scale=None, version=2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Market(
    capabilities.NamedAssets,
    capabilities.RandomRates,
    capabilities.LognormalCase,
    capabilities.ConditionalMeans,
    MeasuredSteps,
    BrownianBridge,
    StepRules,
):
    """Correlated assets, each under any model of one asset, with its own curves and dividends.

    Gaussian factors step exactly together, and so does a Heston asset that is correlated with
    nothing. Otherwise "auto" picks "qe" for the assets that need steps, and a pilot run checks that
    they are short enough. A price simulates only the assets that its product uses. A market of one
    asset takes every product for one asset.

    Parameters
    ----------
    assets : dict
        A model of one asset under each name. Their order is that of every list and array.
    corr : float, matrix or pandas.DataFrame, optional
        The correlations of the Brownian motions that drive the prices, or the one that every pair
        has. A table is matched to the assets by its labels. An asset's second factor, such as its
        variance, is its `rho` times its own motion, plus an independent part. Jumps are
        independent. The default is no correlation. See also `nearest_correlation`.
    rate : float or Curve, optional
        The interest rate that discounts. Each asset keeps the forward that its own fields give it.
        By default it is the rate of the assets, and those that are not foreign must agree on it.
    quanto : dict, optional
        A `Quanto` for each asset that is priced in a foreign currency, by name.
    short_rate : HullWhiteRate, optional
        It makes the interest rate random, about the curve of `rate`.
    today : date or str, optional
        By default it is that of the assets. They and their surfaces must not disagree with it.
    history : dict or pandas.DataFrame, optional
        Past closes, beside any that the assets hold: a history or a column under each name, or a
        list of prices under each date.

    Warns
    -----
    RuntimeWarning
        If a share's own `rate` is 0 while the market's is not, as its forward would then not grow.

    Examples
    --------
    A spark spread, which is worth 12.269:

    >>> import mcpy as mc
    >>> market = mc.Market(
    ...     assets={"power": mc.Schwartz(spot=40, level=45, kappa=8, vol=1.2),
    ...             "gas": mc.Schwartz(spot=3, level=3.5, kappa=1.5, vol=0.6)},
    ...     corr=0.6, rate=0.04)
    >>> spread = mc.Basket(strike=5, expiry=1, weights=[1, -8])
    >>> round(mc.price(spread, market, paths=2**16, seed=1).value, 2)
    12.27
    """

    assets: Annotated[Mapping[str, Model], _TERMS._replace(check=market_checks.checked_assets)]
    corr: Annotated[Sequence[Sequence[float]] | float | None, CORRELATIONS] = None
    rate: Annotated[float | Curve | None, INTEREST_RATE] = None  # type: ignore[assignment]
    quanto: Annotated[Mapping[str, Quanto], _TERMS] = field(default_factory=dict)
    short_rate: Annotated[HullWhiteRate | None, _TERMS] = None
    history: Annotated[Any | None, HISTORY._replace(check=None)] = None  # it needs the names

    def forward(self, time: ArrayLike, asset: str | int | None = None) -> Any:  # noqa: ANN401
        """Return the forward prices for delivery at `time`, as paid in the market's currency.

        Parameters
        ----------
        time : float, tenor, date or array_like
            A number is in years from today.
        asset : str or int, optional
            The name or the index of one asset. By default the result has a last axis for them all.

        Raises
        ------
        ValueError
            If there is no formula, as for a `Process`, or a quanto under stochastic volatility.
        """
        if asset is not None:
            index = asset_index(asset, len(self.assets), self._names)
            prices = self._subset([index]).forward(time)[..., 0]
            return prices if prices.ndim else float(prices)
        for name, is_known in zip(self._names, self._moments.knows_forwards, strict=True):
            if not is_known:
                raise ValueError(
                    f"asset must be one whose forward has a formula, got {name!r}. Price a "
                    "contract that pays its spot."
                )
        return forward_prices(self, time)

    # Its fields

    @property
    def _todays_of_parts(self) -> Mapping[str, datetime.date | None]:
        return {f"the asset {name!r}": each.today for name, each in self.assets.items()}

    def _parts_on(self, today: datetime.date, closes: tuple[float, ...]) -> dict[str, Any]:
        rows = zip(self._names, self._members, closes, strict=True)
        return {"assets": {x: y._rolled(today, (close,)) if y.today else y for x, y, close in rows}}

    @property
    def _closes(self) -> tuple[Fixings, ...]:
        pairs = zip(self._names, self._members, super()._closes, strict=True)
        return tuple(merged(name, model._closes[0], own) for name, model, own in pairs)

    def _validate(self) -> None:
        if self.history is not None:
            self._store("history", checked_history("history", self.history, self._names))
        self._store("corr", market_checks.checked_matrix(self.corr, self._names))
        self._store("quanto", market_checks.checked_quantos(self.quanto, self._names))
        market_checks.check_ties(self._assembly)

    def _warn(self) -> None:
        super()._warn()
        shares = {name: each for name, each in self.assets.items() if isinstance(each, Equity)}
        if self._rate != 0 and (idle := [name for name, x in shares.items() if x.rate == 0]):
            warn(
                f"the rate of {brief(idle)} is 0, and the market's is {brief(self._rate)}. The "
                "market's only discounts, and an asset's own sets its forward. Give each its rate, "
                "or Curve([1], [0]) if 0 is meant."
            )
        steps = {name: x for name, x in self.assets.items() if isinstance(x, MeasuredSteps)}
        growing = [name for name, x in steps.items() if x.rate != 0 and name not in self.quanto]
        if growing and self.short_rate and self.short_rate.vol:
            warn(
                f"{brief(growing)} will not grow at the random rate, as the step of a Process "
                "gives its whole drift. For a share, use a built-in model. For any other price, "
                "leave the rate of the Process at 0 and give the market its own."
            )

    @cached_property
    def _assembly(self) -> Assembly:
        names, count = self._names, len(self.assets)
        corr = np.eye(count) if self.corr is None else np.array(self.corr)
        with_rate = market_checks.rate_correlations(self.short_rate, names)
        members = []
        for name, row, rate_corr in zip(names, corr, with_rate, strict=True):
            quanto = self.quanto.get(name)
            drift = -quanto.corr * quanto.fx_vol if quanto else 0.0
            is_tied = bool(np.count_nonzero(row) > 1 or drift or rate_corr)
            members.append(Member(name, self.assets[name], bool(quanto), drift, rate_corr, is_tied))
        rate = market_checks.common_rate(members) if self.rate is None else self.rate
        return Assembly(members, corr, rate, self.short_rate)

    @cached_property
    def _moments(self) -> MarketMoments:
        return MarketMoments(self._assembly)

    def _refresh(self) -> None:
        for each in self._members:
            each._refresh()
        if any(isinstance(each, MeasuredSteps) for each in self._members):
            for name in ("_assembly", "_moments", "_signed", "_owners"):
                vars(self).pop(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, _, value in fields_of(self)}

    @property
    def _key(self) -> tuple[object, ...]:
        """The order of the assets matters, though that of a dict does not."""
        return self._names, *self.__getstate__().values()

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, type(self)) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    def _shown(self, name: str, room: int) -> str:
        if name != "assets":
            return super()._shown(name, room)
        pairs = [f"{each!r}: {model._brief}" for each, model in self.assets.items()]
        if len(text := ", ".join(pairs)) <= 4 * room:
            return f"{{{text}}}"
        return f"<{len(pairs):,} assets: {brief(list(self._names), room)}>"

    @cached_property
    def _owners(self) -> dict[str, tuple[int, str]]:
        """The asset and the own name of each of the assets' parameters."""
        return {
            f"{name}.{own}": (at, own)
            for at, (name, model) in enumerate(self.assets.items())
            for own, *_ in model._parameters()
        }

    def _owner_of(self, field: str) -> int | None:
        return self._owners.get(field, (None,))[0]

    def _check_greek(self, field: str) -> None:
        if field in self._owners:
            at, own = self._owners[field]
            with market_checks.naming(self._names[at]):
                self._members[at]._check_greek(own)
        if field == "rate":
            for each in self._members:
                each._check_greek(field)

    def _parameters(self) -> Iterator[tuple[str, Parameter, Any]]:
        assembly = self._assembly
        yield "rate", INTEREST_RATE, self._rate
        if len(self.assets) > 1:
            yield "corr", CORRELATIONS, tuple(map(tuple, assembly.corr.tolist()))
        for member in assembly.members:
            for name, parameter, value in member.model._parameters():
                # Under correlation `rho` also moves the variance, whose scheme has a switch in it.
                smooth = parameter.smooth and not (member.needs_steps and name == "rho")
                greek = "" if parameter.greek == "rho" else parameter.greek
                yield f"{member.name}.{name}", parameter._replace(smooth=smooth, greek=greek), value
        for asset, quanto in self.quanto.items():
            yield from ((f"quanto.{asset}.{x}", *rest) for x, *rest in fields_of(quanto))  # type: ignore[misc]
        for name, parameter, value in fields_of(self.short_rate) if self.short_rate else ():
            if isinstance(value, Mapping):
                value = tuple(each.rate_corr for each in assembly.members)
            smooth = parameter.smooth and not (assembly.needs_steps and name == "corr")
            yield f"short_rate.{name}", parameter._replace(smooth=smooth), value

    def _replaced(self, name: str, value: Any) -> Self:  # noqa: ANN401
        if name == "today":
            return super()._replaced(name, value)
        if name == "rate":
            return self._with_rate(value)
        if name == "corr":
            return replace(self, corr=value)
        if name in self._owners:
            return self._with_changes({name: value})
        owner, _, own = name.rpartition(".")
        if self.short_rate and owner == "short_rate":
            return replace(self, short_rate=self.short_rate._replaced(own, value))
        asset = owner.removeprefix("quanto.")
        return replace(
            self, quanto={**self.quanto, asset: self.quanto[asset]._replaced(own, value)}
        )

    def _with_changes(self, changes: Mapping[str, object]) -> Self:
        """The assets' fields change at once, as each new market checks all its correlations."""
        if not changes.keys() <= self._owners.keys():
            return super()._with_changes(changes)
        assets, rate = dict(self.assets), self.rate
        for name, value in changes.items():
            at, own = self._owners[name]
            assets[self._names[at]] = assets[self._names[at]]._replaced(own, value)
            # Once the rate of one asset differs, the market's own must be given.
            rate = self._rate if own == "rate" else rate
        return replace(self, assets=assets, rate=rate)

    def _with_rate(self, rate: float | Curve) -> Self:
        """Return the market in which every domestic rate has moved as far as its own."""
        assets, change = dict(self.assets), shift_between(self._rate, rate)
        for name in assets.keys() - self.quanto.keys():
            own = assets[name].rate
            moved = rate if own == self._rate else shifted(own, change)
            if own != self._rate != rate and not change and isinstance(assets[name], Equity):
                moved = weighted_sum((1, own), (1, rate), (-1, self._rate))
            assets[name] = assets[name]._replaced("rate", moved)
        return replace(self, assets=assets, rate=rate)

    def _advanced(self, time: float) -> Self:
        assets = {name: each._advanced(time) for name, each in self.assets.items()}
        return replace(super()._advanced(time), assets=assets)

    # Its parts

    @property
    def _names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.assets)

    @cached_property
    def _members(self) -> tuple[Model, ...]:
        return tuple(self.assets.values())

    def _subset(self, assets: Sequence[int]) -> Self:
        if list(assets) == list(range(len(self.assets))):
            return self
        kept, short_rate = [self._assembly.members[at] for at in assets], self.short_rate
        if not kept:  # A bond uses no asset, but a state starts with a price: this one costs least.
            idle = Member(self._names[0], GBM(spot=1, vol=0, rate=self._rate), False, 0, 0, False)
            kept, assets = [idle], [0]
        return replace(
            self,
            assets={each.name: each.model for each in kept},
            corr=self._assembly.corr[np.ix_(assets, assets)].tolist(),
            rate=self._rate,
            today=self.today and plain_day(self.today),
            history=None,  # a product has read it before its market is narrowed
            quanto={each.name: self.quanto[each.name] for each in kept if each.is_foreign},
            short_rate=short_rate and replace(short_rate, corr=[x.rate_corr for x in kept]),
        )

    def _alone(self) -> Model | None:
        member, *others = self._assembly.members
        model, rate, cost = member.model, self._rate, 0.0
        if others or self.short_rate:
            return None
        if member.is_foreign:  # whose drift is one more yield, if its volatility is a number
            vol = member.drivers("exact")[0].vol if member.is_linear else None
            if not (isinstance(model, Equity) and isinstance(vol, float)):
                return None
            cost = -member.quanto_drift * vol
        if not isinstance(model, Equity):
            return model._discounted_at(rate)
        if model.rate == rate and not cost:
            return model
        div = weighted_sum((1, model.div), (1, rate), (-1, model.rate), (1, cost))
        premium = model.premium + cost if cost else model.premium
        return model._with_carry(rate, div, premium)

    @property
    def _tolerated_bias(self) -> float:
        own = (x._tolerated_bias for x in self._members if isinstance(x, MeasuredSteps))
        return min(own, default=TOLERATED_BIAS)

    @property
    def _for_coupling(self) -> Model:
        """The market without its jumps, as two runs on different steps would not share them."""
        assets = dict(self.assets)
        for name, model in self.assets.items():
            for own, parameter, value in model._parameters():
                if parameter._replace(form=Form.NUMBER) == JUMP_RATE:
                    assets[name] = model._replaced(own, np.multiply(value, 0).tolist())
        return replace(self, assets=assets)

    # Its prices

    @property
    def _rate(self) -> float | Curve:
        return self._assembly.rate

    @cached_property
    def _spots(self) -> tuple[float, ...]:
        return tuple(each._spots[0] for each in self._members)

    @property
    def _state(self) -> tuple[Row, ...]:
        return self._assembly.state

    @cached_property
    def _signed(self) -> bool:  # type: ignore[override]
        return any(each._signed for each in self._members)

    @property
    def _knows_forwards(self) -> bool:  # type: ignore[override]
        return all(self._moments.knows_forwards)

    @property
    def _is_lognormal(self) -> bool:
        members = self._assembly.members
        is_gaussian = all(x.is_linear and capabilities.is_lognormal(x.model) for x in members)
        return is_gaussian and (len(members) == 1 or not self._signed)

    def _check_dates(self, dates: Floats) -> None:
        super()._check_dates(dates)
        for name, model in self.assets.items():
            with market_checks.naming(name):
                model._check_dates(dates)
        if self.short_rate:
            self.short_rate._check_horizon(float(dates[-1]))

    def _forwards(self, time: float) -> Floats:
        return self._moments.forwards(time)

    def _forward(self, time: float) -> float:
        return float(self._forwards(time)[0])

    def _asset_variances(self, time: float) -> Floats:
        """Beside a price that may be negative, each variance is that of the price itself."""
        variances = np.array([each._total_variance(time) for each in self._members])
        variances = np.maximum(variances + self._moments.added_variances(time), 0)
        sizes = np.where(self._moments.signs, 1, self._forwards(time)) if self._signed else 1
        return np.asarray(sizes**2 * variances)

    def _total_variance(self, time: float) -> float:
        is_random = bool(self.short_rate and self.short_rate.vol and time)
        return max(float(self._asset_variances(time).max()), LEAST_VARIANCE * is_random)

    def _known_variances(self, times: Floats) -> Floats:
        return np.concatenate([each._known_variances(times) for each in self._members], axis=1)

    def _tail_weight(self, order: float, time: float, conditional: bool) -> float:
        own = [each._tail_weight(order, time, False) for each in self._members]
        return float((own + order * (order - 1) / 2 * self._moments.added_variances(time)).max())

    def _price_means(self, times: Floats) -> Floats:
        return self._moments.price_means(times)

    @property
    def _loaded_rows(self) -> list[int]:
        return self._moments.loaded_rows()

    def _loadings(self, lengths: Floats) -> Floats:
        return self._moments.loadings(lengths)

    def _other_means(self, scheme: str, lengths: Floats) -> dict[int, Floats]:
        return self._moments.other_means(scheme, lengths)

    @property
    def _earners(self) -> tuple[bool, ...]:
        return self._assembly.earners

    def _bond_terms(self, date: float, maturity: float) -> tuple[float, float]:
        return cast(HullWhiteRate, self.short_rate)._bond_terms(date, maturity)

    def _rate_convexity(self, wait: float, life: float) -> float:
        return cast(HullWhiteRate, self.short_rate)._convexity(wait, life)

    def _mean_rate(self, date: float) -> float:
        return float(cast(HullWhiteRate, self.short_rate)._means(self._rate, np.array(date)))

    # Its steps

    @property
    def _schemes(self) -> Mapping[str, float]:  # type: ignore[override]
        return self._assembly.schemes

    def _stepper(self, request: StepperRequest) -> Stepper:
        return self._assembly.stepper(request)

    def _path_cost(self, scheme: str, lengths: Floats) -> float:
        return self._assembly.path_cost(scheme, lengths)

    def _stepped(self, scheme: str) -> Iterator[tuple[str, Model, str]]:
        """The name, the model and the scheme of each asset that is not stepped exactly."""
        found = zip(self._names, self._members, self._assembly.schemes_under(scheme), strict=True)
        return (each for each in found if each[2] not in EXACT_SCHEMES)

    def _check_steps(self, scheme: str, lengths: Floats) -> None:
        for name, model, own in self._stepped(scheme):
            if isinstance(model, StepRules):
                with market_checks.naming(name):
                    model._check_steps(own, lengths)

    def _default_steps(self, scheme: str, conditional: bool, times: Floats, paths: int) -> Floats:
        needs = [
            model._default_steps(own, False, times, paths) if isinstance(model, StepRules)
            else usual_steps(own, times)
            for _, model, own in self._stepped(scheme)
        ]  # fmt: skip
        stepped = [at for at, each in enumerate(self._assembly.members) if each.needs_steps]
        factor = 1.0
        if scheme == "qe" and len(stepped) > 1:
            pairs = np.triu(self._assembly.corr[np.ix_(stepped, stepped)], 1)
            factor = float(np.interp(abs(pairs).max(), *CORRELATED_QE))
        return np.asarray(np.max(needs, axis=0) * factor)

    def _step_density(self, scheme: str, times: Floats) -> StepDensity | None:
        found = [
            density
            for _, model, own in self._stepped(scheme)
            if isinstance(model, StepRules) and (density := model._step_density(own, times))
        ]
        return reduce(StepDensity.maximum, found) if found else None

    # Its bridges, which `has_bridge` allows only if every asset has its own

    @property
    def _bridged(self) -> Sequence[BrownianBridge]:
        return cast(Sequence[BrownianBridge], self._members)

    def _bridge(self, lengths: Floats) -> Floats:
        return np.hstack([each._bridge(lengths) for each in self._bridged])

    @property
    def _integral_rows(self) -> list[int]:
        return self._placed([each._integral_rows[0] for each in self._bridged])

    @property
    def _slope_rows(self) -> list[int]:
        return self._placed([each._slope_rows[0] for each in self._bridged])

    def _placed(self, rows: Sequence[int]) -> list[int]:
        """Return the place in the whole state of a row of each asset's own, where 0 is none."""
        return [row and own[row] for row, own in zip(rows, self._assembly.places, strict=False)]

    def _monitoring_steps(self, time: float) -> float:
        for_rate = (LEAST_BRIDGES + YEARLY_BRIDGES * time) * bool(self.short_rate)
        return max(for_rate, *(each._monitoring_steps(time) for each in self._bridged))

    @property
    def _bridge_is_exact(self) -> bool:
        return not self.short_rate and all(map(capabilities.has_exact_bridge, self._members))

    @cached_property
    def _factor(self) -> Floats:
        return factor_of(self._assembly.corr)

    def _breaks(self, time: float) -> list[float]:
        return sorted(
            {*super()._breaks(time), *(t for x in self._bridged for t in x._breaks(time))}
        )
