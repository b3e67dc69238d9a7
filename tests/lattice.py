"""Early exercise on one factor, by dynamic programming on a fine grid.

It shares nothing with the engine, and takes no curve. Its prices are good to about 1 in 10,000.
"""

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson

import mcpy as mc


class Lattice:
    """The model is a GBM, Merton, OU, Dias or Schwartz. `payoff(time, spot)` may be negative."""

    def __init__(self, model, dates, payoff, nodes=801):
        self.model, self.dates, self.payoff = model, list(dates), payoff
        self.cash = dict(getattr(model, "dividends", ()))
        self.times = sorted({0, *dates, *(time for time in self.cash if time < dates[-1])})
        self.start = model.spot if isinstance(model, mc.OU) else np.log(model.spot)
        mean, variance = self.step(self.start, dates[-1], 0)
        reach = 7 * np.sqrt(variance) + abs(mean - self.start)
        reach += 3 * isinstance(model, mc.Merton) + 2 * sum(self.cash.values()) / abs(model.spot)
        self.x = self.start + np.linspace(-reach, reach, nodes)
        self.transitions, self.stops = {}, {}

        values = np.zeros(nodes)
        for time, later in reversed(list(zip(self.times, [*self.times[1:], None], strict=True))):
            spots = self.spots(time)
            if later is not None:
                length = later - time
                values = np.exp(-model.rate * length) * (self.transition(length, 0) @ values)
                values = np.interp(spots - self.cash.get(time, 0), spots, values)
            if time in self.dates:
                exercise = payoff(time, spots)
                self.stops[time] = np.where(exercise > 0, exercise - values, -1e-300)
                values = np.maximum(values, exercise)
        self.price = values[nodes // 2]

    def step(self, x, length, premium):
        """Return the mean and variance of x, under the risk-neutral drift plus `premium`."""
        model = self.model
        if isinstance(model, mc.GBM | mc.Merton):  # but for its jumps
            drift = model.rate - model.div + premium - model.vol**2 / 2
            drift -= model.jump_rate * model.jump_return if isinstance(model, mc.Merton) else 0
            return x + drift * length, model.vol**2 * length
        level = model.level if isinstance(model, mc.OU) else np.log(model.level)
        level -= isinstance(model, mc.Schwartz) * model.vol**2 / (2 * model.kappa)
        level -= (model.premium - premium) / model.kappa
        decay = np.exp(-model.kappa * length)
        return level + (x - level) * decay, model.vol**2 * (1 - decay**2) / (2 * model.kappa)

    def spots(self, time):
        if isinstance(self.model, mc.OU):
            return self.x
        return np.exp(self.x - isinstance(self.model, mc.Dias) * self.step(0, time, 0)[1] / 2)

    def transition(self, length, premium):
        """Return the probability of going from each node to each."""
        key = round(length, 12), premium
        if key not in self.transitions:
            mean, variance = self.step(self.x, length, premium)
            width = self.x[1] - self.x[0]
            edges = np.r_[-np.inf, self.x[1:] - width / 2, np.inf]
            # Rounding to a node adds a twelfth of the squared width to the variance.
            gaps, variance = edges - mean[:, None], variance - width**2 / 12
            self.transitions[key] = sum(
                weight * np.diff(ndtr((gaps - shift) / np.sqrt(variance + more)))
                for weight, shift, more in self.jumps(length)
            )
        return self.transitions[key]

    def jumps(self, length):
        """Return each count's probability, and what it adds to the mean and variance of x."""
        if not isinstance(model := self.model, mc.Merton):
            return [(1, 0, 0)]
        size, square = np.log1p(model.jump_return) - model.jump_vol**2 / 2, model.jump_vol**2
        return [(poisson.pmf(n, model.jump_rate * length), n * size, n * square) for n in range(5)]

    def by_date(self, premium):
        """Return the probability of exercise on each date, with no cash dividend."""
        alive, probabilities = 1.0 * (np.arange(len(self.x)) == len(self.x) // 2), []
        for before, time in zip([0, *self.dates], self.dates, strict=False):
            alive = alive @ self.transition(time - before, premium) if time else alive
            stops = self.stops[time] > 0
            probabilities.append(alive[stops].sum())
            alive = alive * ~stops
        return np.array(probabilities)

    def boundary(self, time):
        index = np.flatnonzero(np.diff(self.stops[time] > 0))[0]
        return self.spots(time)[index : index + 2].mean()


def bermudan(option, model):
    side = 1 if option.kind == "call" else -1
    return Lattice(model, option.exercise, lambda _, spot: side * (spot - option.strike))
