"""The Beta-binomial's maximum likelihood, against scipy's law, on synthetic recoveries."""

import numpy as np
import pytest
from scipy import optimize, stats

import lossgrid
from lossgrid_plugins import BetaBinomial


@pytest.mark.parametrize(("n", "alpha", "beta"), [(10, 2, 1.2), (2, 0.3, 0.4), (100, 30, 20)])
def test_it_agrees_with_a_direct_search_and_nears_the_truth(n, alpha, beta):
    steps = stats.betabinom(n, alpha, beta).rvs(5000, random_state=0)
    law = BetaBinomial.fit(1 - (0.2 + 0.7 * steps / n), n=n, low=0.2, high=0.9)
    direct = optimize.minimize(
        lambda logs: -stats.betabinom.logpmf(steps, n, *np.exp(logs)).mean(),
        np.log([alpha, beta]),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-13},
    )
    assert [law.alpha, law.beta] == pytest.approx(np.exp(direct.x), rel=1e-4)
    assert [law.alpha, law.beta] == pytest.approx([alpha, beta], rel=0.15)


@pytest.mark.parametrize(
    ("recoveries", "words"),
    [
        ([0.4, 0.4, 0.5], "no more than a binomial"),
        ([0, 1, 1], "one end or the other"),
        ([40, 25], "percentage"),
        ([0.1, 1.04], "clip"),
        ([0.1, np.nan], "finite"),
        ([], "two or more"),
        (["high", "low"], "not all numbers"),
    ],
)
def test_refusals(recoveries, words):
    with pytest.raises(lossgrid.LossgridError, match=words):
        BetaBinomial.fit(recoveries)


def test_a_spec_reads_filters_and_clips_a_table(tmp_path):
    (tmp_path / "auctions.csv").write_text("kind,price\nbond,10\nbond,32\nloan,90\nbond,104\nbond,\nbond,58\n")
    table = {"file": tmp_path / "auctions.csv", "columns": {"recovery": "price"}, "where": {"kind": "bond"}}
    spec = {
        "portfolio": {"size": 1, "hazard": 0.01, "recovery": 0.4},
        "model": {"copula": {"type": "independence"}},
        "analyses": {"it": {"type": "recovery_fit", **table}},
    }
    with pytest.raises(lossgrid.LossgridError, match="in percent"):
        lossgrid.load(spec)
    spec["analyses"]["it"]["units"] = {"recovery": "%"}
    with pytest.raises(lossgrid.LossgridError, match=r"row 5 has a recovery of 1\.04"):
        lossgrid.load(spec)
    results = lossgrid.load(spec, {"analyses.it.clip": True}).run()
    found, law = results.analyses["it"], BetaBinomial.fit([0.1, 0.3, 1, 0.6])
    assert (found["alpha"], found["beta"], found["count"]) == (law.alpha, law.beta, 4)
    assert found["log_likelihood"] == pytest.approx(stats.betabinom.logpmf([9, 7, 0, 4], 10, law.alpha, law.beta).sum())
    assert len(results.diagnostics.warnings) == 2
