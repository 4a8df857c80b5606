"""A run sees one version of each file, and resumes only the work of the same code. All data is synthetic."""

import math
import os
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

import lossgrid
from lossgrid.core.snapshot import Snapshot
from lossgrid.numerics.execution import runner
from lossgrid.spec.stamp import stamp

OLD, NEW = "pd,notional\n0.02,300\n0.05,400\n", "pd,notional\n0.5,1\n"
MEAN = 0.02 * 300 + 0.05 * 400
MODEL = {"copula": {"type": "gaussian", "loading": 0.5}}


@pytest.fixture
def book(tmp_path):
    (path := tmp_path / "book.csv").write_text(OLD)
    return path


def stressed(portfolio, **scenario):
    analyses = {"loss": {"type": "loss_distribution", "horizon": 1}}
    return {"portfolio": portfolio, "model": MODEL, "analyses": analyses, "scenarios": {"s": scenario}}


def means(results):
    return [row["value"] for row in results.scenarios["rows"] if row["measure"] == "mean"]


@pytest.mark.parametrize("change", [lambda path: path.write_text(NEW), Path.unlink])
def test_scenarios_use_the_book_that_was_loaded(book, change):
    spec = lossgrid.load(stressed({"file": str(book), "lgd": 1}, grid={"portfolio.lgd": [0.5, 0.25, 1]}))
    change(book)
    assert means(spec.run()) == pytest.approx([MEAN / 2, MEAN / 4, MEAN])


def test_so_do_those_on_a_portfolio_made_earlier_in_python(book):
    portfolio = lossgrid.Portfolio(file=book, lgd=1)
    book.write_text(NEW)
    results = lossgrid.load(stressed(portfolio, set={"portfolio.lgd": 0.5})).run()
    assert means(results) == pytest.approx([MEAN / 2])
    # Outside a run, a new table reads the disk.
    again = lossgrid.load(stressed(attrs.evolve(portfolio), set={"portfolio.lgd": 0.5})).run()
    assert means(again) == pytest.approx([0.25])


def test_a_table_inside_an_object_is_kept_too(tmp_path):
    (scale := tmp_path / "scale.csv").write_text("rating,pd\nA,0.02\n")
    portfolio = lossgrid.Portfolio(size=100, rating="A", lgd=1, ratings={"file": scale})
    scale.write_text("rating,pd\nA,0.5\n")
    assert means(lossgrid.load(stressed(portfolio, set={"portfolio.lgd": 0.5})).run()) == pytest.approx([1])


def test_a_table_that_serves_two_specs_is_read_for_each(tmp_path):
    table = lossgrid.RateTable(file=tmp_path / "rates.csv")
    for rate in (0.01, 0.02):
        table.file.write_text(f"tenor,zero_rate\n1Y,{rate}\n")
        tree = {"portfolio": {"size": 1, "pd": 0.1, "lgd": 1}, "model": MODEL, "market": {"rate_table": table}}
        assert lossgrid.load(tree).run().model.market.discount(1.0) == pytest.approx(math.exp(-rate))


def test_a_file_that_only_the_middle_of_a_grid_names_is_kept_too(book):
    (other := book.with_name("other.csv")).write_text(OLD)
    files = [str(book), str(other), str(book)]
    spec = lossgrid.load(stressed({"file": str(book), "lgd": 1}, grid={"portfolio.file": files}))
    other.write_text(NEW)
    assert means(spec.run()) == pytest.approx([MEAN] * 3)


def test_the_workers_of_a_history_use_the_snapshot(book, monkeypatch):
    monkeypatch.setattr(runner, "_SECONDS_WORTH_PROCESSES", 0)
    (quotes := book.with_name("quotes.csv")).write_text("date,up,lgd\n2025-01-02,0.3,1\n2025-01-03,0.25,0.9\n")
    spec = lossgrid.load(
        {
            "portfolio": {"file": str(book), "lgd": 1},
            "model": {"copula": {"type": "gaussian", "loading": {"fit": [0, 0.99]}}},
            "products": {"t": {"type": "tranche", "attachment": 0, "detachment": 0.3, "maturity": 5}},
            "history": {"file": str(quotes), "columns": {"date": "date", "t.upfront": "up", "portfolio.lgd": "lgd"}},
        }
    )
    expected = spec.run().history
    book.unlink()
    quotes.unlink()
    with runner.workers.Processes(1) as pool:
        assert spec.run(executor=pool).history == expected
    assert "skipped" not in str(expected)


@attrs.frozen(kw_only=True)
class OwnFile(lossgrid.Analysis):
    notes: Path

    def run(self, model, products):
        return {"length": len(self.notes.read_text())}


def test_a_change_to_a_file_that_a_plugin_opens_itself_warns_and_alters_the_stamp(book):
    tree = {"portfolio": {"size": 1, "pd": 0.1, "lgd": 1}, "model": MODEL}
    spec = lossgrid.load(tree | {"analyses": {"own": {"type": OwnFile, "notes": str(book)}}})
    before = stamp(tree, Snapshot(named={book: None}))
    assert not spec.run().diagnostics.warnings
    book.write_text(NEW)
    assert "book.csv changed after the spec was loaded" in spec.run().diagnostics.warnings[0]
    assert stamp(tree, Snapshot(named={book: None})) != before


def test_a_function_is_never_taken_for_the_same_even_inside_an_object():
    assert stamp({"a": 1}, Snapshot()) == stamp({"a": 1}, Snapshot()) != stamp({"a": 2}, Snapshot())
    assert stamp({"a": {means}}, Snapshot()) != stamp({"a": {means}}, Snapshot())


def test_the_stamp_follows_every_file_of_a_plugin_and_what_it_imports(tmp_path):
    files = {
        "mine-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: mine\nVersion: 1\n",
        "mine-1.dist-info/entry_points.txt": "[lossgrid]\nmine = mine\n",
        "mine/__init__.py": "",
        "mine/inner/second.py": "def later():\n    import os, beside as b\n",
        "mine/table.csv": "1",
        "beside.py": "from further import X\n",
        "further.py": "X = 1\n",
        "unrelated.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    program = """
import os, pathlib, sys
from lossgrid.core.snapshot import Snapshot
from lossgrid.spec.stamp import stamp
print(stamp({}, Snapshot()))
for path in map(pathlib.Path, sys.argv[1:]):
    path.write_text(path.read_text() + "# Edited.")
    os.utime(path, (0, 0))
    print(stamp({}, Snapshot()))
"""

    def stamps(*edited):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
        command = [sys.executable, "-c", program, *edited]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    first, unrelated, *changed = stamps("unrelated.py", "mine/inner/second.py", "mine/table.csv", "further.py")
    assert first == unrelated and len({first, *changed}) == 4
    assert stamps() == changed[-1:]
