"""Prices of exotic options under GBM, monitored continuously, from QuantLib's test suite.

Most are from Haug's *The Complete Guide to Option Pricing Formulas*. Each table has a row of names,
and then a row for each case. `tol` is the uncertainty of `value`, and - is a term that it lacks.
"""

TABLES = {
    "barrier-rebate-at-hit": """
        type strike spot div rate expiry vol barrier style rebate value tol
        call 90 100 0.04 0.08 0.5 0.25 95 down-out 3 9.0246 0.0001
        call 90 100 0.04 0.08 0.5 0.25 100 down-out 3 3 0.0001
        call 90 100 0.04 0.08 0.5 0.25 105 up-out 3 2.6789 0.0001
        call 90 100 0.04 0.08 0.5 0.3 95 down-out 3 8.8334 0.0001
        call 90 100 0.04 0.08 0.5 0.3 100 down-out 3 3 0.0001
        call 90 100 0.04 0.08 0.5 0.3 105 up-out 3 2.6341 0.0001
        put 90 100 0.04 0.08 0.5 0.25 95 down-out 3 2.2798 0.0001
        put 90 100 0.04 0.08 0.5 0.25 100 down-out 3 3 0.0001
        put 90 100 0.04 0.08 0.5 0.25 105 up-out 3 3.776 0.0001
        put 90 100 0.04 0.08 0.5 0.3 95 down-out 3 2.417 0.0001
        put 90 100 0.04 0.08 0.5 0.3 100 down-out 3 3 0.0001
        put 90 100 0.04 0.08 0.5 0.3 105 up-out 3 4.2293 0.0001
    """,
    "lookback-partial": """
        type spot div rate expiry vol extreme window_end multiplier strike window_start value tol
        call 90 0 0.06 1 0.1 90 0.25 1 - - 8.6524 0.0001
        call 110 0 0.06 1 0.1 110 0.25 1 - - 10.5751 0.0001
        call 90 0 0.06 1 0.2 90 0.25 1 - - 13.3402 0.0001
        call 110 0 0.06 1 0.2 110 0.25 1 - - 16.3047 0.0001
        call 90 0 0.06 1 0.3 90 0.25 1 - - 17.9831 0.0001
        call 110 0 0.06 1 0.3 110 0.25 1 - - 21.9793 0.0001
        put 90 0 0.06 1 0.1 90 0.25 1 - - 2.7189 0.0001
        put 110 0 0.06 1 0.1 110 0.25 1 - - 3.3231 0.0001
        put 90 0 0.06 1 0.2 90 0.25 1 - - 7.9153 0.0001
        put 110 0 0.06 1 0.2 110 0.25 1 - - 9.6743 0.0001
        put 90 0 0.06 1 0.3 90 0.25 1 - - 13.4719 0.0001
        put 110 0 0.06 1 0.3 110 0.25 1 - - 16.4657 0.0001
        call 100 0 0.06 1 0.1 - - - 90 0.25 20.2845 0.0001
        call 100 0 0.06 1 0.1 - - - 110 0.25 4.0432 0.0001
        call 100 0 0.06 1 0.2 - - - 90 0.25 27.5385 0.0001
        call 100 0 0.06 1 0.2 - - - 110 0.25 11.4895 0.0001
        call 100 0 0.06 1 0.3 - - - 90 0.25 35.4578 0.0001
        call 100 0 0.06 1 0.3 - - - 110 0.25 19.725 0.0001
        put 100 0 0.06 1 0.1 - - - 90 0.25 0.4973 0.0001
        put 100 0 0.06 1 0.1 - - - 110 0.25 12.6978 0.0001
        put 100 0 0.06 1 0.2 - - - 90 0.25 4.5863 0.0001
        put 100 0 0.06 1 0.2 - - - 110 0.25 19.0255 0.0001
        put 100 0 0.06 1 0.3 - - - 90 0.25 9.9348 0.0001
        put 100 0 0.06 1 0.3 - - - 110 0.25 25.2112 0.0001
    """,
    "forward-performance": """
        type spot div rate expiry vol reset moneyness value tol
        call 60 0.04 0.08 1 0.3 0.25 1.1 0.0727092597905 0.0001
        call 90 0.02 0.04 1 0.3 0.4 1.11111111111 0.0542395308379 1e-08
    """,
    "asset-or-nothing": """
        type strike spot div rate expiry vol value tol
        put 65 70 0.05 0.07 0.5 0.27 20.2069 0.0001
        call 100 110 0.05 0.01 1 0.4 66.1736453954 1e-08
    """,
    "gap": """
        type strike spot div rate expiry vol payoff_strike value tol
        call 50 50 0 0.09 0.5 0.2 57 -0.0053 0.0001
    """,
    "touch": """
        spot div rate expiry vol barrier direction pays paid_at touch cash value tol
        105 0 0.1 0.5 0.2 100 down cash hit True 15 9.7264 0.0001
        95 0 0.1 0.5 0.2 100 down cash hit True 15 15 1e-16
        105 0.2 0.1 0.5 0.2 100 up cash hit True 15 15 1e-16
        95 0 0.1 0.5 0.2 100 up cash expiry True 15 11.2223 0.0001
        105 0 0.1 0.5 0.2 100 up cash expiry True 15 14.2684413675 1e-10
        105 0 0.1 0.5 0.2 100 down asset hit True - 64.8426 0.0001
        95 0.01 0.1 0.5 0.2 100 up asset hit True - 76.8858 0.0001
        105 0.01 0.1 0.5 0.2 100 up asset hit True - 105 1e-16
        95 0 0.1 0.5 0.2 100 up asset expiry True - 77.7017 0.0001
        105 0.01 0.1 0.5 0.2 100 down asset expiry True - 65.5291 0.0001
        95 0 0.1 0.5 0.2 100 down asset expiry True - 95 1e-12
    """,
    "barrier-digital": """
        type strike spot div rate expiry vol barrier style pays cash value tol
        call 102 105 0 0.1 0.5 0.2 100 down-in cash 15 4.9289 0.0001
        call 98 95 0 0.1 0.5 0.2 100 up-in cash 15 7.4519 0.0001
        put 102 95 0 0.1 0.5 0.2 100 up-in cash 15 5.3297 0.0001
        call 98 105 0 0.1 0.5 0.2 100 down-out cash 15 4.9081 0.0001
        put 102 105 0 0.1 0.5 0.2 100 down-out cash 15 0.0323 0.0001
        put 98 95 0 0.1 0.5 0.2 100 up-out cash 15 3.0054 0.0001
        call 98 95 0 0.1 0.5 0.2 100 down-in cash 15 7.4926 0.0001
        put 102 101 0 0.1 0.5 0.2 100 up-in cash 15 5.9299 0.0001
        put 98 99 0 0.1 0.5 0.2 100 down-out cash 15 0 0.0001
        call 98 105 0 0.1 0.5 0.2 100 down-in asset - 45.853 0.0001
        put 102 105 0 0.1 0.5 0.2 100 down-in asset - 27.5644 0.0001
        put 98 95 0 0.1 0.5 0.2 100 up-in asset - 22.7755 0.0001
        call 102 95 0 0.1 0.5 0.2 100 up-out asset - 0 0.0001
        put 98 105 0 0.1 0.5 0.2 100 down-out asset - 0 0.0001
    """,
    "double-barrier": """
        type strike spot div rate expiry vol lower upper style value tol
        call 100 100 0 0.1 0.25 0.15 50 150 out 4.3515 0.0001
        call 100 100 0 0.1 0.5 0.15 50 150 out 6.9853 0.0001
        call 100 100 0 0.1 0.25 0.15 60 140 out 4.3505 0.0001
        call 100 100 0 0.1 0.5 0.15 60 140 out 6.8082 0.0001
        call 100 100 0 0.1 0.25 0.15 70 130 out 4.3139 0.0001
        call 100 100 0 0.1 0.5 0.15 70 130 out 5.9697 0.0001
        call 100 100 0 0.1 0.25 0.15 80 120 out 3.7516 0.0001
        call 100 100 0 0.1 0.5 0.15 80 120 out 3.5805 0.0001
        call 100 100 0 0.1 0.25 0.15 90 110 out 1.2055 0.0001
        call 100 100 0 0.1 0.5 0.15 90 110 out 0.5537 0.0001
        put 100 100 0 0.1 0.25 0.15 50 150 out 1.8825 0.0001
        put 100 100 0 0.1 0.5 0.15 50 150 out 2.1374 0.0001
        put 100 100 0 0.1 0.25 0.15 60 140 out 1.8825 0.0001
        put 100 100 0 0.1 0.5 0.15 60 140 out 2.1374 0.0001
        put 100 100 0 0.1 0.25 0.15 70 130 out 1.8825 0.0001
        put 100 100 0 0.1 0.5 0.15 70 130 out 2.1325 0.0001
        put 100 100 0 0.1 0.25 0.15 80 120 out 1.86 0.0001
        put 100 100 0 0.1 0.5 0.15 80 120 out 1.8883 0.0001
        put 100 100 0 0.1 0.25 0.15 90 110 out 0.9473 0.0001
        put 100 100 0 0.1 0.5 0.15 90 110 out 0.4555 0.0001
        call 100 100 0 0.1 0.25 0.15 50 150 in 0 0.0001
        call 100 100 0 0.1 0.5 0.15 50 150 in 0.0292 0.0001
        call 100 100 0 0.1 0.25 0.15 60 140 in 0.001 0.0001
        call 100 100 0 0.1 0.5 0.15 60 140 in 0.2062 0.0001
        call 100 100 0 0.1 0.25 0.15 70 130 in 0.0376 0.0001
        call 100 100 0 0.1 0.5 0.15 70 130 in 1.0447 0.0001
        call 100 100 0 0.1 0.25 0.15 80 120 in 0.5999 0.0001
        call 100 100 0 0.1 0.5 0.15 80 120 in 3.434 0.0001
        call 100 100 0 0.1 0.25 0.15 90 110 in 3.146 0.0001
        call 100 100 0 0.1 0.5 0.15 90 110 in 6.4608 0.0001
    """,
    "compound": """
        type strike spot div rate expiry vol inner_type inner_strike inner_expiry value tol
        put 50 500 0.03 0.08 0.25 0.35 call 520 0.5 21.1965 0.001
        put 50 500 0.03 0.08 0.25 0.35 put 520 0.5 15.2601 0.001
        put 0.05 1.2 0 0.01 0.5 0.11 call 1.14 2 0.0021 0.001
        call 10 120 0.06 0.02 0.1 0.22 put 122 0.7 2.6112 0.001
        call 0.4 8 0.05 0 2 0.08 call 8.2 3 0.0099 0.001
        put 0.4 8 0.05 0 2 0.08 put 8.2 3 0.0168 0.001
        put 0.02 1.6 0.013 0.022 0.45 0.17 call 1.6 0.5 0.0081 0.001
    """,
    "chooser": """
        spot div rate vol choice call_strike put_strike call_expiry put_expiry value tol
        50 0 0.08 0.25 0.25 50 50 0.5 0.5 6.1071 3e-05
        90 0.02 0.04 0.3 0.4 100 100 1 1 19.080709764 1e-06
    """,
}


def _read(cell):
    try:
        return float(cell)
    except ValueError:
        return {"True": True, "False": False, "-": None}.get(cell, cell)


def cases():
    """Yield each case's kind, and a dict of its terms."""
    for kind, table in TABLES.items():
        names, *rows = (line.split() for line in table.strip().splitlines())
        yield from ((kind, dict(zip(names, map(_read, row), strict=True))) for row in rows)
