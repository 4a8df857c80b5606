"""A synthetic book of four unlike names, and every kind of structure to put it under."""

import lossgrid
from lossgrid.studies.deal import Deal


def gaussian(loading):
    return {"type": "gaussian", "loading": loading}


CLAYTON = {"type": "clayton", "theta": 0.8}
FRANK = {"type": "frank", "theta": 3.0}
STUDENT = {"type": "t", "loading": 0.5, "dof": 4.5}
MIXTURE = {"type": "mixture", "weights": [0.7, 0.3], "components": [gaussian(0.2), CLAYTON | {"rotation": 180}]}
MATRIX = [[1, 0.4], [0.4, 1]]

ONE_FACTOR = {"type": "one_factor", "copula": gaussian(0.6)}
VINE = {"type": "vine", "copulas": [CLAYTON, gaussian(0.4)]}
SECTORS = {"type": "sectors", "copula": gaussian(0.6), "sector_copula": gaussian(0.5)}
CLASSIC_T = {"type": "multivariate_t", "loading": 0.5, "dof": 5}
OWN_LINKS = [{"copula": STUDENT}, {"copula": MIXTURE}, {"loading": -0.4}, {"copula": FRANK | {"rotation": 90}}]
OWN_LOADINGS = [{"loading": 0.7}, {}, {"loading": -0.3}, {"loading": 0.0}]

#: A structure, and the keys that it adds to each name.
STRUCTURES = {
    "one_factor": (ONE_FACTOR, [{}] * 4),
    "own_links": (ONE_FACTOR, OWN_LINKS),
    "own_t_loadings": ({"type": "one_factor", "copula": STUDENT}, OWN_LOADINGS),
    "vine": (VINE, [{}] * 4),
    "own_vines": (VINE, [{"copula": [gaussian(-0.3), FRANK]}, {"copula": FRANK}, {}, {"copula": [MIXTURE]}]),
    "sectors": (SECTORS, [{}] * 4),
    "sectors_own_links": (SECTORS | {"sector_copula": CLAYTON}, [{"copula": FRANK}, {}, {"loading": -0.4}, {}]),
    "sectors_dof": (SECTORS | {"dof": 6}, [{}] * 4),
    "matrix": ({"type": "sectors", "copula": gaussian(0.6), "sector_correlation": MATRIX}, OWN_LOADINGS),
    "matrix_dof": ({"type": "sectors", "copula": gaussian(0.5), "sector_correlation": MATRIX, "dof": 6}, [{}] * 4),
    "multivariate_t": (CLASSIC_T, OWN_LOADINGS),
    "nested_regimes": (
        {
            "type": "regimes",
            "weights": [0.6, 0.4],
            "models": [ONE_FACTOR, {"type": "regimes", "weights": [0.5, 0.5, 0], "models": [VINE, SECTORS, CLASSIC_T]}],
        },
        [{}] * 4,
    ),
}

GIVENS = {
    "nothing": {},
    "default": {"defaults": {"b": 1.0}},
    "two_defaults_others_alive": {"defaults": {"a": 0.5, "c": 2.0}, "others_alive_at": 2.0},
    "all_alive": {"others_alive_at": 1.5},
    "default_after_horizon": {"defaults": {"d": 6.0}},
    "factor": {"factor": 0.05},
    "everything": {"factor": 0.3, "defaults": {"d": 1.0}, "others_alive_at": 1.0},
}

MOVING_LOSS = {"type": "beta_binomial", "n": 2, "alpha": 3.0, "alpha_slope": -2.0, "beta": 1.0, "beta_slope": 2.0}
KREKEL = {"type": "krekel", "recoveries": [0.75, 0.25], "probabilities": [0.4, 0.6]}
DISCRETE = {"type": "discrete", "losses": [0.0, 1.0], "probabilities": [0.3, 0.7]}

#: One name for each kind of loss law.
NAMES = [
    {"name": "a", "hazard": 0.05, "notional": 2, "lgd": 0.5, "sector": "1"},
    {"name": "b", "hazard": 0.02, "notional": 4, "loss": MOVING_LOSS, "sector": "1"},
    {"name": "c", "hazard": 0.08, "notional": 4, "loss": KREKEL, "sector": "2"},
    {"name": "d", "hazard": 0.03, "notional": 2, "loss": DISCRETE, "sector": "2"},
]


def case(structure):
    """A structure's table and its names."""
    model, extras = STRUCTURES[structure]
    return model, [name | extra for name, extra in zip(NAMES, extras, strict=True)]


def build(model, names, given=None, **engine) -> lossgrid.Model:
    tree = {"portfolio": {"names": names}, "model": model, "engine": engine}
    return Deal.of(tree | ({"given": given} if given else {}), None).built
