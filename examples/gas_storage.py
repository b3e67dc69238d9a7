"""A year's lease of gas storage. docs/real-options.md walks through it.

Prices are in dollars an MMBtu and volumes in millions of MMBtu, so money is in millions of dollars.
The curve is made up. The volatility and the speed of reversion are like Henry Hub's.
"""

import mcpy as mc

MONTHS = [month / 12 for month in range(1, 13)]  # May to April
CURVE = [3.00, 3.10, 3.20, 3.25, 3.20, 3.30, 3.65, 4.10, 4.35, 4.15, 3.70, 3.35]

gas = mc.Schwartz(
    spot=2.95, level=3.5, kappa=2.4, vol=1, rate=0.04, futures=mc.Curve(MONTHS, CURVE)
)
store = mc.Storage(
    dates=[week / 52 for week in range(53)],
    capacity=10,
    inject=[(0, 0.5), (7, 0.25)],  # it fills more slowly once it holds 7
    withdraw=[(0, 0.5), (3, 1)],
    inject_cost=0.02,
    withdraw_cost=0.01,
)

if __name__ == "__main__":
    worth = mc.price(store, gas, paths=2**14, seed=1)
    print(f"The lease is worth {worth:.1f}, of which {worth.intrinsic:.1f} is intrinsic.")
    name = "model.futures.values"
    print("month  futures  delta")
    for month, delta in enumerate(mc.greeks(store, gas, name, paths=2**13, seed=1)[name], 1):
        print(f"{month:>5}{CURVE[month - 1]:>9.2f}{delta:>7.1f}")
