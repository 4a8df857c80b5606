"""Small books solved by listing every outcome on a tensor grid of factors. It shares no code with lossgrid.

Models, names and what is given are the plain tables of a spec.
"""

import itertools

import numpy as np
from scipy import special, stats

# Steps of the trapezoid rule in normal scores, by the number of factors.
STEPS = {0: 1.0, 1: 0.02, 2: 0.14, 3: 0.33, 4: 0.62}


def h(copula, u, v):
    kind, turn = copula["type"], copula.get("rotation", 0)
    if turn:
        upright = h(copula | {"rotation": 0}, 1 - u if turn != 270 else u, 1 - v if turn != 90 else v)
        return upright if turn == 270 else 1 - upright
    u, v = np.clip(u, 1e-30, 1 - 1e-16), np.clip(v, 1e-30, 1 - 1e-16)
    if kind == "mixture":
        return sum(w * h(each, u, v) for w, each in zip(copula["weights"], copula["components"], strict=True))
    if kind == "gaussian":
        r = copula["loading"]
        return special.ndtr((special.ndtri(u) - r * special.ndtri(v)) / np.sqrt(1 - r * r))
    if kind == "t":
        r, n = copula["loading"], copula["dof"]
        x, y = special.stdtrit(n, u), special.stdtrit(n, v)
        return special.stdtr(n + 1, (x - r * y) / np.sqrt((1 - r * r) * (n + y * y) / (n + 1)))
    a = copula["theta"]
    if kind == "clayton":
        return (1 + v**a * (u**-a - 1)) ** (-1 - 1 / a)
    assert kind == "frank"
    return np.exp(-a * v) * np.expm1(-a * u) / (np.expm1(-a) + np.expm1(-a * u) * np.expm1(-a * v))


def h_inverse(copula, q, v):
    if copula["type"] == "gaussian":
        r = copula["loading"]
        return special.ndtr(r * special.ndtri(v) + np.sqrt(1 - r * r) * special.ndtri(q))
    assert copula["type"] == "clayton"
    a = copula["theta"]
    return (1 + v**-a * (q ** (-a / (1 + a)) - 1)) ** (-1 / a)


def grid(factors, first):
    """Weights, and the normal scores ``[factors, nodes]``. `first` pins the first factor."""
    free = factors - (first is not None)
    line = np.arange(-round(8 / STEPS[free]), round(8 / STEPS[free]) + 1) * STEPS[free]
    scores = line[np.indices([len(line)] * free).reshape(free, -1)] if free else np.zeros((0, 1))
    scores = scores[:, (scores**2).sum(axis=0) < (64 if free < 4 else 42)]
    weights = np.exp(-(scores**2).sum(axis=0) / 2)
    if first is not None:
        scores = np.vstack([np.full(len(weights), special.ndtri(first)), scores])
    return weights / weights.sum(), scores


def scenes(model, names, first):
    """For each regime: the weights of the nodes, each name's conditional probability, and its loss's factor."""
    if model["type"] == "regimes":
        for share, each in zip(model["weights"], model["models"], strict=True):
            for weights, conditional, state in scenes(each, names, first):
                yield share * weights, conditional, state
    else:
        yield _scene(model, names, first)


def _scene(model, names, first):
    kind, dof = model["type"], model.get("dof")
    sectors = list(dict.fromkeys(name.get("sector") for name in names))
    if kind == "sectors":
        factors = len(sectors) + ("sector_copula" in model)
    else:
        factors = len(model["copulas"]) if kind == "vine" else 1
    weights, z = grid(factors + (dof is not None), first)
    v = special.ndtr(z)
    if "sector_copula" in model:
        states = [h_inverse(model["sector_copula"], own, v[0]) for own in v[1:factors]]
    elif kind == "sectors":
        values, vectors = np.linalg.eigh(model["sector_correlation"])
        loadings = (vectors * np.sqrt(values))[:, ::-1]
        states = special.ndtr(loadings * np.sign(loadings[:, 0].sum()) @ z[:factors])
    else:
        states = [v[0]] * len(sectors)
    if dof is not None:
        distinct, place = np.unique(v[-1], return_inverse=True)
        scale = np.sqrt(stats.chi2.ppf(distinct, dof) / dof)[place]

    def state(name):
        return states[sectors.index(name.get("sector"))]

    def conditional(name, u):
        if u in (0, 1):
            return np.full(len(weights), float(u))
        if kind == "vine":
            stack = name.get("copula", model["copulas"])
            for copula, factor in zip(stack if isinstance(stack, list) else [stack], v, strict=False):
                u = h(copula, u, factor)
            return u
        link = name.get("copula") or model.get("copula") or {"type": "gaussian", "loading": model["loading"]}
        if "loading" in name:
            link = link | {"loading": name["loading"]}
        return h(link, u if dof is None else special.ndtr(special.stdtrit(dof, u) * scale), state(name))

    return weights, conditional, state


def pd(name, time):
    return float(-np.expm1(-name["hazard"] * time))


def slope(conditional, name, u):
    step = u / 200
    near, far = (conditional(name, u + k * step) - conditional(name, u - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def _fractions(name):
    law = name.get("loss")
    if law is None:
        return [name["lgd"]]
    if law["type"] == "krekel":
        return sorted((1 - recovery for recovery in law["recoveries"]), reverse=True)
    return law["losses"] if law["type"] == "discrete" else list(np.arange(law["n"] + 1) / law["n"])


def _chances(name, v):
    law = name.get("loss", {"type": "discrete", "probabilities": [1.0]})
    if law["type"] == "discrete":
        return law["probabilities"]
    a, b = law["alpha"] + law["alpha_slope"] * v, law["beta"] + law["beta_slope"] * v
    n = law["n"]
    return [special.comb(n, k) * special.beta(k + a, n - k + b) / special.beta(a, b) for k in range(n + 1)]


def _fates(name, conditional, state, horizon, given):
    """The weight at each node of surviving and of each loss, jointly with what is given about the name."""
    p, law = pd(name, horizon), name.get("loss", {})
    ranked = law.get("type") == "krekel"
    cuts = np.array([0, p])
    if ranked:
        cuts = p * np.r_[0, np.cumsum(np.array(law["probabilities"])[np.argsort(law["recoveries"])])]
    cuts = np.r_[cuts, 1]
    if (time := given.get("defaults", {}).get(name["name"])) is not None:
        u = pd(name, time)
        bands = [slope(conditional, name, u) * (low < u <= high) for low, high in itertools.pairwise(cuts)]
    else:
        floor = pd(name, given.get("others_alive_at", 0))
        bands = list(np.diff([conditional(name, max(cut, floor)) for cut in cuts], axis=0))
    return np.array([bands[-1], *(bands[:-1] if ranked else [bands[0] * c for c in _chances(name, state(name))])])


def outcomes(model, names, horizon, given=None):
    """Every outcome's probability, and in it each name's default and loss, ``[outcomes, names]``."""
    given, table = given or {}, 0
    for weights, conditional, state in scenes(model, names, given.get("factor")):
        fates = [_fates(name, conditional, state, horizon, given) for name in names]
        halves = [weights[None], np.ones((1, len(weights)))]
        for index, fate in enumerate(fates):
            side = int(index >= len(names) // 2)
            halves[side] = (halves[side][:, None] * fate).reshape(-1, len(weights))
        table = table + (halves[0] @ halves[1].T).ravel()
    each = [[np.nan, *(name["notional"] * np.array(_fractions(name)))] for name in names]
    losses = np.array(list(itertools.product(*each)))
    return table / table.sum(), ~np.isnan(losses), np.nan_to_num(losses)


def joint_default(model, names, times, given=None, density=False):
    """The probability that these names default by their times, or its density in them."""
    given, top, bottom = given or {}, 0.0, 0.0
    for weights, conditional, _ in scenes(model, names, given.get("factor")):
        event, evidence = weights, weights
        for name in names:
            time, asked = given.get("defaults", {}).get(name["name"]), times.get(name["name"])
            gone = conditional(name, pd(name, given.get("others_alive_at", 0)))
            known = 1 - gone if time is None else slope(conditional, name, pd(name, time))
            if asked is None:
                own = known
            elif density:
                own = slope(conditional, name, pd(name, asked)) * name["hazard"] * (1 - pd(name, asked))
            else:
                own = conditional(name, pd(name, asked)) - gone if time is None else known * (time <= asked)
            event, evidence = event * own, evidence * known
        top, bottom = top + event.sum(), bottom + evidence.sum()
    return top / bottom


def worst_gap(law, values, probabilities):
    """The largest difference between a law's cumulative probabilities and those of the listed outcomes."""
    points = np.union1d(law.losses, values)[:, None] + 1e-9
    return np.abs((law.losses <= points) @ law.pmf - (values <= points) @ probabilities).max()
