"""Times FinancePy, in the peers' own environment."""

from itertools import pairwise

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd, tranche_surv_prob_recursion
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche
from financepy.utils.date import Date
from financepy.utils.global_vars import G_DAYS_IN_YEAR
from serving import best_time, serve

TODAY, MATURITY = Date(20, 3, 2025), Date(20, 3, 2030)
NODES = 50  # The default of value_bc.


def flat_curve(hazard, rates, recovery):
    curve, times = CDSCurve(TODAY, [], rates, recovery), np.array([0.0, 10.0])
    curve.set_times(times)
    curve.set_qs(np.exp(-hazard * times))
    return curve


def ladder(repeats, hazards, strikes, recovery, rate, coupon, loading, nodes=NODES):
    rates, size = FlatDiscountCurve(TODAY, rate), len(hazards)
    curves = [flat_curve(hazard, rates, recovery) for hazard in hazards]
    tranches = [CDSTranche(TODAY, MATURITY, low, high, 1.0, coupon) for low, high in pairwise(strikes)]

    def price(tranche):
        return tranche.value_bc(TODAY, curves, 0.0, coupon, loading**2, loading**2, nodes)[0]

    price(tranches[0])
    seconds, prices = best_time(lambda: [price(each) for each in tranches], repeats)
    # value_bc does not return its expected losses, so ask the function that it calls at each date.
    survivals = np.array([curve.survival_prob(MATURITY) for curve in curves])
    pool = size, survivals, np.full(size, float(recovery)), np.full(size, float(loading)), nodes
    losses = [1 - tranche_surv_prob_recursion(low, high, *pool) for low, high in pairwise(strikes)]
    return {"seconds": seconds, "value": losses, "horizon": (MATURITY - TODAY) / G_DAYS_IN_YEAR, "prices": prices}


def law(repeats, pds, units, loading, nodes=NODES):
    """The value is the distribution function at 0, 1, 2, ... units."""
    names = np.array(pds, float), np.array(units, float), np.full(len(pds), float(loading))
    loss_dbn_recursion_gcd(1, *(each[:1] for each in names), nodes)
    seconds, masses = best_time(lambda: loss_dbn_recursion_gcd(len(pds), *names, nodes), repeats)
    return {"seconds": seconds, "value": np.cumsum(masses).tolist(), "horizon": None}


def bootstrap(repeats, spreads, recovery, rate):
    """Each name's spreads are like {"1Y": 0.004, "5Y": 0.01}. The value is each name's survival to the horizon."""
    rates = FlatDiscountCurve(TODAY, rate)
    contracts = [[CDS(TODAY, tenor, spread) for tenor, spread in quotes.items()] for quotes in spreads]
    CDSCurve(TODAY, contracts[0], rates, recovery)
    seconds, curves = best_time(lambda: [CDSCurve(TODAY, own, rates, recovery) for own in contracts], repeats)
    survivals = [float(curve.survival_prob(MATURITY)) for curve in curves]
    return {"seconds": seconds, "value": survivals, "horizon": (MATURITY - TODAY) / G_DAYS_IN_YEAR}


if __name__ == "__main__":
    serve(ladder, law, bootstrap)
