"""A spec that is saved in another folder still finds its files."""

import tomllib
from pathlib import Path

import attrs

import lossgrid
from lossgrid.core import registry
from lossgrid_plugins import hooks


@attrs.frozen(kw_only=True)
class Noted(lossgrid.Analysis):
    notes: Path
    word: str

    def run(self, model, products):
        return {"length": len(self.notes.read_text())}


class Plugin:
    @lossgrid.hookimpl
    def lossgrid_analyses(self):
        return {"noted": Noted}


SPEC = """
[portfolio]
file = "book.csv"
lgd = 1
ratings = { file = "scale.csv" }
columns = { tags = { file = "File" } }
where = { file = "kept", Size = { above = "50%" } }
notional = 1
[model]
copula = { type = "gaussian", loading = 0.5 }
[analyses.tags]
type = "noted"
notes = "scale.csv"
word = "scale.csv"
[scenarios.other]
grid = { "portfolio.file" = ["book.csv"] }
"""


def test_paths_are_rewritten_and_words_are_not(tmp_path, monkeypatch):
    found = registry.Registry([("lossgrid", hooks), ("mine", Plugin())])
    monkeypatch.setattr(registry, "installed", lambda: found)
    (tmp_path / "book.csv").write_text("rating,File,Size\nA,kept,0.6\nA,kept,0.4\nA,closed,0.7\n")
    (tmp_path / "scale.csv").write_text("rating,pd\nA,0.01\n")
    (tmp_path / "spec.toml").write_text(SPEC)
    (saved := tmp_path / "inner" / "saved.toml").parent.mkdir()
    results = lossgrid.load(tmp_path / "spec.toml").run()
    results.save_spec(saved)
    expected = SPEC.replace('"book', '"../book').replace('"scale', '"../scale').replace('word = "../', 'word = "')
    assert tomllib.loads(saved.read_text()) == tomllib.loads(expected)
    assert lossgrid.load(saved).run().analyses == results.analyses
