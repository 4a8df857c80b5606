"""Hard models, drawn at random. Each family yields (figure, reported value, stated error, true value)."""

import itertools

import numpy as np

import lossgrid

from . import reference

LEVELS = [0.9, 0.99, 0.999, 0.9999, 0.99999, 0.999999]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng, options):
    return options[rng.integers(len(options))]


def gaussian(rng, low=0.1, high=0.8):
    return {"type": "gaussian", "loading": rng.uniform(low, high)}


def steep_link(rng):
    steep = {"type": "gaussian", "loading": 1 - log_uniform(rng, 1e-7, 1e-2)}
    weight = log_uniform(rng, 1e-3, 0.6)
    mixture = {"type": "mixture", "weights": [1 - weight, weight], "components": [gaussian(rng, 0, 0.6), steep]}
    return pick(rng, [steep, mixture, mixture, {"type": "clayton", "theta": rng.uniform(3, 8)}])


def rotated_link(rng):
    family = [
        gaussian(rng, 0.2, 0.95),
        {"type": "t", "loading": rng.uniform(0.2, 0.9), "dof": rng.uniform(3, 10)},
        {"type": "clayton", "theta": rng.uniform(0.2, 4)},
        {"type": "gumbel", "theta": rng.uniform(1.1, 4)},
    ]
    return pick(rng, family) | {"rotation": pick(rng, [0, 90, 180, 180, 180, 270])}


def kinds(rng, lowest=1e-4, highest=0.2):
    """Three kinds of names: a few large ones, some more, and many small ones."""
    shapes = [(3, 40), (9, 6), (60, 3)]
    return [
        {
            "count": int(rng.integers(1, count + 1)),
            "notional": int(rng.integers(1, amount + 1)),
            "hazard": log_uniform(rng, lowest, highest),
        }
        for count, amount in shapes
    ]


def events(rng, names, most, rarest):
    """Some more names that have defaulted, and perhaps the survival of all others."""
    count, hazard = pick(rng, [0, 1, 1, 2, 3, most // 4, most]), log_uniform(rng, rarest, 0.2)
    times = rng.uniform(0.05, 0.9, 2)[rng.integers(pick(rng, [1, 2]), size=count)]
    names += [{"name": f"d{place}", "notional": 1, "hazard": hazard} for place in range(count)]
    given = {"defaults": {f"d{place}": float(time) for place, time in enumerate(times)}} if count else {}
    return given | ({"others_alive_at": rng.uniform(0.05, 0.9)} if not count or rng.random() < 0.4 else {})


def spec(copula, names, *, unit=None, **tables):
    portfolio = {"names": names, "lgd": 1} | ({"loss_unit": unit} if unit else {})
    return {"portfolio": portfolio, "model": {"copula": copula}, **tables}


def law_figures(rng, tree, true, levels=LEVELS, exact_grid=True):
    """Everything that a `loss_distribution` reports, and a tranche."""
    level = pick(rng, levels)
    tree["analyses"] = {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [level]}}
    results = lossgrid.load(tree).run()
    found = results.analyses["loss"]
    if exact_grid and len(found["losses"]) > 1:
        places = np.searchsorted(true.outcomes, found["losses"] + 1e-6, side="right")
        gaps = np.cumsum(found["pmf"]) - np.r_[0, np.cumsum(true.pmf)][places]
        yield "probability", np.abs(gaps).max(), found["error"], 0.0
    for key in ("mean", "std"):
        errors = found["moment_errors"]
        yield "moments", found[key], errors[key] + errors[f"grid_{key}"], getattr(true, key)()
    for key, figure in (("var", "VaR"), ("es", "ES")):
        error = found[f"{key}_error"][0] + found[f"grid_{key}_error"][0]
        yield figure, found[key][0], error, getattr(true, key)(level)
    # A strike on an atom is the hardest for a split grid.
    low = true.var(pick(rng, [0.5, 0.9, 0.99])) * pick(rng, [1, rng.uniform(0.5, 1.5)])
    high = low + rng.uniform(0.02, 0.3) * true.outcomes[-1]
    layers = results.model.expected_layers([1], [(low, high)])
    yield "tranche", layers.values[0, 0], layers.errors[0, 0], true.layer(low, high)


def engine(rng):
    return {"tolerance": pick(rng, [1e-4, 1e-7, 1e-7, 1e-10])}


def steep_links(rng):
    copula, names = steep_link(rng), kinds(rng)
    yield from law_figures(rng, spec(copula, names, engine=engine(rng)), reference.by_enumeration(copula, names, 1))


def rotated_links_and_tiny_probabilities(rng):
    copula, names = rotated_link(rng), kinds(rng, 1e-9, 1e-2)
    yield from law_figures(rng, spec(copula, names, engine=engine(rng)), reference.by_enumeration(copula, names, 1))


def given_events(rng):
    copula, names = pick(rng, [steep_link, rotated_link])(rng), kinds(rng)
    given = events(rng, names, 80, 1e-6)
    true = reference.by_enumeration(copula, names, 1, given)
    yield from law_figures(rng, spec(copula, names, given=given, engine=engine(rng)), true)


def unround_kinds(rng):
    names = kinds(rng)
    for name in names:
        name["notional"] *= log_uniform(rng, 0.5, 30)
    return names, log_uniform(rng, 0.02, 1.5) * min(name["notional"] for name in names)


def few_amounts_on_a_split_grid(rng):
    copula, (names, unit) = pick(rng, [gaussian, steep_link, rotated_link])(rng), unround_kinds(rng)
    unit = max(unit, sum(name["count"] * name["notional"] for name in names) / 5000)
    tree = spec(copula, names, unit=unit, engine={"tolerance": 1e-10})
    yield from law_figures(rng, tree, reference.by_enumeration(copula, names, 1), exact_grid=False)


def distinct_names(rng, size, amount):
    amounts = 1 + (amount * rng.lognormal(0, rng.uniform(0.1, 1), size)).astype(int).clip(0, 8 * amount)
    return [{"notional": int(each), "hazard": log_uniform(rng, 2e-3, 0.1)} for each in amounts]


def many_amounts_on_a_split_grid(rng):
    copula, names = gaussian(rng), distinct_names(rng, rng.integers(10, 40), 30)
    tree = spec(copula, names, unit=log_uniform(rng, 1.5, 30), engine={"tolerance": 1e-10})
    yield from law_figures(rng, tree, reference.by_convolution(copula, names, 1), exact_grid=False)


def cdo_squared_on_a_split_grid(rng):
    copula, (names, unit) = gaussian(rng), unround_kinds(rng)
    sizes = np.array([name["count"] * name["notional"] for name in names])
    lows = rng.uniform(0, 0.2, 3) * sizes
    widths = rng.uniform(0.05, 0.5, 3) * sizes
    for place, name in enumerate(names):
        name["group"] = str(place)
    true = reference.by_enumeration(copula, names, 1, total=lambda x, axis: np.clip(x - lows, 0, widths).sum(axis))
    pools = [(str(place), low, low + width) for place, (low, width) in enumerate(zip(lows, widths, strict=True))]
    tree = spec(copula, names, unit=max(unit, sizes.sum() / 2000), engine={"tolerance": 1e-9})
    model, layer = lossgrid.load(tree).run().model, np.sort(rng.uniform(-0.3, 0.8, 2).clip(0)) + np.array([0, 0.05])
    low, high = layer * widths.sum()
    found = model.expected_layers([1], [(low, high)], pools=pools)
    yield "tranche", found.values[0, 0], found.errors[0, 0], true.layer(low, high)
    law, level = model.loss_distribution(1, pools=pools).layer(low, high), pick(rng, LEVELS[:3])
    true, errors = reference.tidy(np.clip(true.outcomes - low, 0, high - low), true.pmf), law.errors(level)
    yield "VaR", law.var(level), errors["var"] + errors["grid_var"], true.var(level)
    yield "ES", law.es(level), errors["es"] + errors["grid_es"], true.es(level)


def ladders_on_a_long_grid(rng):
    """The amounts are whole, so the error is that of the coarse grid alone. Some pools are too lumpy for it."""
    copula, names = gaussian(rng, 0.3, 0.7), distinct_names(rng, rng.integers(30, 60), 200)
    for name in names[: pick(rng, [0, 0, 0, 10, 25])]:
        name["notional"] = names[-1]["notional"]
    strikes = np.array([0, *np.sort(rng.uniform(0.08, 0.25, 2)), 0.3]) * sum(name["notional"] for name in names)
    layers, times = list(itertools.pairwise(strikes)), [1, 3, 5]
    model = lossgrid.load(spec(copula, names, engine={"tolerance": pick(rng, [1e-4, 1e-5, 1e-6])})).run().model
    found, date = model.expected_layers(times, layers), rng.integers(3)
    true = reference.by_convolution(copula, names, times[date], int(strikes[-1]) + 1)
    for place, layer in enumerate(layers):
        yield "tranche", found.values[date, place], found.errors[date, place], true.layer(*layer)


def simulation(rng):
    return {"type": "monte_carlo", "paths": pick(rng, [1000, 5000, 20_000]), "seed": int(rng.integers(2**31))}


def monte_carlo(rng):
    copula, names = pick(rng, [gaussian, gaussian, steep_link, rotated_link])(rng), kinds(rng)
    true = reference.by_enumeration(copula, names, 1)
    yield from law_figures(rng, spec(copula, names, engine=simulation(rng)), true, [0.9, 0.99, 0.99, 0.999])


def monte_carlo_given_events(rng):
    copula, names = pick(rng, [gaussian, gaussian, steep_link, rotated_link])(rng), kinds(rng)
    given = events(rng, names, 4, 3e-3)
    tree = spec(copula, names, given=given, engine=simulation(rng))
    yield from law_figures(rng, tree, reference.by_enumeration(copula, names, 1, given), [0.9, 0.9, 0.99])


def sectors(rng, count):
    """Sectors of three kinds of names. Often one is safe but concentrated, and so has a tail of its own."""
    found = []
    for _ in range(count):
        names = [
            {
                "count": int(rng.integers(1, most)),
                "notional": int(rng.integers(1, 9)),
                "pd": log_uniform(rng, 1e-3, 0.05),
            }
            for most in (4, 8, 16)
        ]
        found.append((rng.uniform(0.2, 0.75), names))
    if rng.random() < 0.5:
        found[0] = (rng.uniform(0.8, 0.95), [{"count": 10, "notional": 25, "pd": log_uniform(rng, 1e-5, 2e-3)}])
    return found


def sector_spec(rng, count, split):
    drawn, correlation, level = sectors(rng, count), rng.uniform(0.05, 0.6), pick(rng, [0.99, 0.999, 0.9997, 0.99999])
    names = [
        name | {"sector": str(1 + place), "loading": loading}
        for place, (loading, own) in enumerate(drawn)
        for name in own
    ]
    matrix = np.where(np.eye(count), 1, correlation).tolist()
    tree = spec({"type": "gaussian"}, names, unit=rng.uniform(0.3, 1.5) if split else None)
    tree["model"] |= {"type": "sectors", "sector_correlation": matrix}
    tree["engine"] = {"seed": int(rng.integers(2**31))}
    return tree, level, *reference.in_sectors(drawn, correlation, level)


def sampled_sectors(rng):
    split = rng.random() < 0.3
    tree, level, true, _ = sector_spec(rng, rng.integers(4, 9), split)
    yield from law_figures(rng, tree, true, [level], exact_grid=not split)


def sector_shares(tree, level, true):
    model = lossgrid.load(tree).run().model
    found, sector = model.contributions(1, level), [int(name["sector"]) - 1 for name in tree["portfolio"]["names"]]
    errors = found.errors_of_sums(np.array(sector), len(true))["es"]
    for figures in zip(np.bincount(sector, found.es), errors, true, strict=True):
        yield "contribution", *figures


def contributions_on_a_split_grid(rng):
    tree, level, _, shares = sector_spec(rng, 2, split=True)
    yield from sector_shares(tree, level, shares)


def contributions_of_sampled_sectors(rng):
    tree, level, _, shares = sector_spec(rng, rng.integers(4, 9), split=rng.random() < 0.3)
    yield from sector_shares(tree, level, shares)


DETERMINISTIC = [
    steep_links,
    rotated_links_and_tiny_probabilities,
    given_events,
    few_amounts_on_a_split_grid,
    many_amounts_on_a_split_grid,
    cdo_squared_on_a_split_grid,
    ladders_on_a_long_grid,
    contributions_on_a_split_grid,
]
SAMPLED = [monte_carlo, monte_carlo_given_events, sampled_sectors, contributions_of_sampled_sectors]
#: These take seconds for each model, so the study draws a quarter as many.
SLOW = [ladders_on_a_long_grid, contributions_on_a_split_grid, sampled_sectors, contributions_of_sampled_sectors]
