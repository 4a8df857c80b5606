"""Times FinancePy in its own environment. Reads a request as JSON on each line, and answers likewise."""

import contextlib
import json
import sys
import time

import numpy as np

with contextlib.redirect_stdout(sys.stderr):
    from financepy.market.curves.cds_curve import CDSCurve
    from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
    from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd
    from financepy.products.credit.cds import CDS
    
    from financepy.products.credit.cds_tranche import CDSTranche
    from financepy.utils.date import Date

TODAY, MATURITY = Date(20, 3, 2025), Date(20, 3, 2030)


def discounting(rate):
    return FlatDiscountCurve(TODAY, rate)


def ladder(hazards, strikes, recovery, rate, coupon, loading):
    curves, rates = [], discounting(rate)
    for hazard in hazards:
        curve = CDSCurve(TODAY, [CDS(TODAY, MATURITY, 0.01)], rates, recovery)
        curve.set_times(np.array([0.0, 10.0]))
        curve.set_qs(np.exp(-hazard * np.array([0.0, 10.0])))
        curves.append(curve)
    tranches = [CDSTranche(TODAY, MATURITY, low, high, 1.0) for low, high in zip(strikes, strikes[1:], strict=False)]

    def price(**settings):
        return [each.value_bc(TODAY, curves, 0.0, coupon, loading**2, loading**2, **settings)[0] for each in tranches]

    return price


def law(pds, units, loading):
    arguments = len(pds), np.array(pds), np.array(units), np.full(len(pds), loading), 50
    loss_dbn_recursion_gcd(4, *(each[:4] for each in arguments[1:4]), 50)
    return lambda: np.cumsum(loss_dbn_recursion_gcd(*arguments)).tolist()


def bootstrap(spreads, recovery, rate):
    rates = discounting(rate)
    contracts = [[CDS(TODAY, tenor, spread) for tenor, spread in quotes.items()] for quotes in spreads]
    return lambda: len([CDSCurve(TODAY, own, rates, recovery) for own in contracts])


for line in sys.stdin:
    request = json.loads(line)
    work, times = globals()[request["work"]](**request["arguments"]), []
    for _ in range(request["repeats"]):
        start = time.perf_counter()
        value = work(**request.get("settings", {}))
        times.append(time.perf_counter() - start)
    print(json.dumps({"seconds": min(times), "value": value}), flush=True)
