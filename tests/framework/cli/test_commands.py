import contextlib
import csv
import io
import itertools
import json
import logging
import math
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import lossgrid
from lossgrid.cli import console, examples, main
from lossgrid.core import registry
from lossgrid.studies.scenarios import measures
from lossgrid_plugins import hooks

SPEC = """
[portfolio]
size = 20
hazard = 0.02
recovery = 0.4

[model]
copula = { type = "gaussian", correlation = 0.3 }

[products.whole]
type = "tranche"
attachment = 0
detachment = 1
maturity = 5
"""
# A tranche of the whole pool loses what its names do, whatever the copula.
EXPECTED_LOSS = 0.6 * (1 - math.exp(-0.1))
EQUITY = "--set=products.whole.detachment=3%"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deal.toml").write_text(SPEC)


def cli(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def whole(*arguments):
    return json.loads(cli("run", "deal.toml", "--format", "json", *arguments).stdout)["products"]["whole"]


def test_the_three_formats_give_the_same_figure():
    assert whole()["expected_loss"] == pytest.approx(EXPECTED_LOSS, abs=1e-7)
    rows = csv.DictReader(io.StringIO(cli("run", "deal.toml", "--format", "csv").stdout))
    (row,) = (row for row in rows if row["measure"] == "expected_loss")
    assert (row["table"], row["item"], float(row["value"])) == ("products", "whole", whole()["expected_loss"])
    table = cli("run", "deal.toml").stdout
    for part in ("0-100%", f"{EXPECTED_LOSS:.3%}", f"{whole()['par_spread'] * 1e4:.2f}bp"):
        assert part in table
    assert "estimated error" in cli("run", "deal.toml", EQUITY).stdout
    assert [path.name for path in Path().iterdir()] == ["deal.toml"]


@pytest.mark.parametrize(
    ("settings", "hazard"),
    [
        (["portfolio.hazard=0.04"], 0.04),
        (["portfolio.hazard=4%"], 0.04),
        (["portfolio.spread = 60bp"], 0.01),
        (["portfolio.hazard=0.5", "portfolio.spread=60bp", "portfolio.hazard=0.03"], 0.03),
        (['model.copula={ type = "clayton", theta = 2 }'], 0.02),
        (["model.copula.correlation=", "model.copula.type=independence"], 0.02),
    ],
)
def test_set_changes_keys_in_order(settings, hazard):
    found = whole(*(f"--set={setting}" for setting in settings))
    assert found["expected_loss"] == pytest.approx(0.6 * (1 - math.exp(-5 * hazard)), abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml"),
        (["deal.toml", "--set", "model.copula.corelation=0.2"], "Did you mean 'correlation'?"),
        (["deal.toml", "--set", "portfolio.hazard"], "is not KEY=VALUE"),
        (["deal.toml", "--set", "model.copula={type=t}"], "is not TOML"),
        (["deal.toml", "--set", "\x1b[2Jkey=1"], r"\x1b[2Jkey: unknown key"),
        (["deal.toml", "--output", "absent/out.json"], "--output: there is no folder"),
        (["deal.toml", "--output", "deal.toml/out.json"], "--output: there is no folder"),
        (["deal.toml", "--output", "x" * 300], "cannot be written"),
        (["deal.toml", "--report", "."], "--report: . is a folder"),
        (["deal.toml", "--output", "deal.toml"], "is an input of this run"),
        (["deal.toml", "--output", "a", "--report", "./a"], "also given to --output"),
        (["deal.toml", "--save-spec", "fitted.txt"], "End it with .toml or .json"),
        (["deal.toml", "--output", "out.xlsx"], "would hold plain text"),
        (["deal.toml", "--report", "out.pdf"], "would hold HTML"),
        (["names.csv"], "is a table, not a spec"),
        (["deal.toml", "--set", "model="], "Add [model], with keys like copula ="),
        (["deal.toml", "--set", "model.copula.rho=0.3"], "Did you mean 'correlation' or 'loading'?"),
        (["deal.toml", "--set", "model.correlation=0.3"], "It is a key of [model.copula]"),
        (["deal.toml", "--set", "portfolio.rate=3%"], "It is a key of [market]"),
        (["deal.toml", "--set", "rate=3%"], "It is a key of [market]"),
        (["deal.toml", "--set", "products.whole.title=Deal"], "above the first table"),
        (["deal.toml", "--set", "model.type=gaussian"], "belongs in [model.copula]"),
        (["deal.toml", "--set", "products.type=tranche"], "[products.NAME]"),
        (["deal.toml", "--set", "engine=dft"], 'Write it like { type = "dft" }'),
        (["deal.toml", "--set", "portfolio=names.csv"], "Write it like { file = 'names.csv' }"),
        (["deal.toml", "--format", "xml"], "'xml' is not one of"),
    ],
)
def test_bad_input_exits_with_2_before_computing(arguments, message, monkeypatch):
    monkeypatch.setattr(lossgrid.Spec, "run", lambda *_, **__: pytest.fail("it computed"))
    done = cli("run", *arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert Path("deal.toml").read_text() == SPEC


def test_a_data_file_is_not_overwritten():
    Path("names.csv").write_text("name,notional\nA,1\n")
    done = cli("run", "deal.toml", "--set=portfolio.size=", "--set=portfolio.file=names.csv", "--output=names.csv")
    assert "is an input of this run" in done.stderr


def test_outputs_go_to_files_and_the_saved_spec_reprices():
    fit = ["--set=portfolio.hazard={ fit = [0.001, 0.1] }", "--set=products.whole.quote.upfront=10%"]
    done = cli("run", "deal.toml", *fit, "--output=out.json", "--report=out.html", "--save-spec=fitted.toml")
    assert (done.exit_code, done.stdout) == (0, "")
    results = json.loads(Path("out.json").read_text())
    assert results["products"]["whole"]["upfront"] == pytest.approx(0.1, abs=1e-6)
    assert lossgrid.load("fitted.toml").run().to_dict()["products"] == results["products"]
    assert "10.000%" in Path("out.html").read_text("utf-8")


def test_a_failed_run_leaves_the_old_file():
    Path("out.json").write_text("old")
    assert cli("run", "deal.toml", "--set=portfolio.hazard=-1", "--output=out.json").exit_code == 2
    assert Path("out.json").read_text() == "old"


@pytest.mark.parametrize("form", ["table", "json", "csv"])
def test_warnings_are_always_shown(form):
    fit = ["--set=portfolio.hazard={ fit = [0.001, 0.002] }", "--set=products.whole.quote.upfront=10%"]
    done = cli("run", "deal.toml", *fit, "--format", form)
    assert done.exit_code == 0
    assert "Warning: The fitted portfolio.hazard is at an end of its range." in done.stderr


def test_the_logger_is_heard_on_standard_error(monkeypatch):
    run = lossgrid.Spec.run

    def announced(*arguments, **options):
        logging.getLogger("lossgrid").info("Compiling something.")
        return run(*arguments, **options)

    monkeypatch.setattr(lossgrid.Spec, "run", announced)
    cli("run", "deal.toml")
    assert cli("run", "deal.toml").stderr.count("Compiling something.") == 1


def test_an_interrupted_run_resumes(monkeypatch):
    Path("deal.toml").write_text(SPEC + '[scenarios.up]\nscale_grid = { "portfolio.hazard" = [2, 3, 4, 5] }\n')
    monkeypatch.setattr("lossgrid.numerics.execution.workers.cores", lambda: 1)
    uninterrupted, evaluate, calls = cli("run", "deal.toml").stdout, measures.evaluate, []

    def interrupted_once(deal):
        calls.append(deal)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return evaluate(deal)

    monkeypatch.setattr(measures, "evaluate", interrupted_once)
    done = cli("run", "deal.toml")
    assert (done.exit_code, done.stdout) == (130, "")
    assert "Run the same command to resume" in done.stderr
    assert Path("deal.toml.progress").is_dir()
    assert cli("run", "deal.toml").stdout == uninterrupted
    assert len(calls) == 5
    assert not Path("deal.toml.progress").exists()


def test_progress_is_silent_at_first_and_then_occasional(monkeypatch, capsys):
    clock = iter([0, 0.5, 1.5, 2, 7, 8, 20])
    monkeypatch.setattr(console, "monotonic", lambda: next(clock))
    progress = console.Progress()
    for done in (0, 1, 2, 3, 4, 9, 0):
        progress("history", done, 9)
    assert capsys.readouterr() == ("", "history: 2 of 9\nhistory: 4 of 9\n")


def imported_by(*arguments):
    program = "import sys; from lossgrid.cli import main; main(standalone_mode=False); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("arguments", [["--help"], ["check", "deal.toml"]])
def test_help_and_check_do_not_import_numba(arguments):
    assert {"numba", "lossgrid.cli"} & imported_by(*arguments) == {"lossgrid.cli"}


def test_a_plain_run_imports_nothing_for_reports():
    assert {"numba", "matplotlib", "jinja2", "rich"} & imported_by("run", "deal.toml", EQUITY) == {"numba"}


def test_check_counts_what_it_found():
    assert cli("check", "deal.toml").stdout == "deal.toml is valid: 20 names, 1 product, 0 analyses.\n"
    assert cli("check", "deal.toml", "--set", "products.whole.attachment=2").exit_code == 2


def test_plugins_lists_types_and_failures(monkeypatch):
    found = registry.Registry([("lossgrid 9", hooks)], {"broken 1.0": "ImportError: no such module"})
    monkeypatch.setattr(registry, "installed", lambda: found)
    done = cli("plugins")
    assert "clayton (lossgrid 9)" in done.stdout
    assert "Keys: theta, tau" in done.stdout and "Keys of each name: weights" in done.stdout
    assert "broken 1.0 failed to load (ImportError: no such module)" in done.stderr


def test_init_never_overwrites():
    assert cli("init").exit_code == 0
    assert cli("check", "itraxx-s42.toml").exit_code == 0
    Path("itraxx-s42.toml").write_text("mine")
    assert cli("init").exit_code == 2
    assert Path("itraxx-s42.toml").read_text() == "mine"
    assert "Did you mean 'itraxx-s42'?" in cli("init", "itraxx-s24").stderr


def test_init_prefers_the_wheels_examples_and_brings_their_data(tmp_path, monkeypatch):
    (packed := tmp_path / "examples" / "inner").mkdir(parents=True)
    (packed.parent / "names.csv").write_text("name,notional\nA,1\nB,2\n")
    (packed / "book.toml").write_text(SPEC.replace("size = 20", 'file = "../names.csv"'))
    monkeypatch.setattr(examples, "_FOLDERS", (packed.parent, *examples._FOLDERS))
    Path("names.csv").write_text("mine")
    assert cli("init", "inner/book").exit_code == 2
    assert not Path("book.toml").exists()
    Path("names.csv").unlink()
    assert cli("init", "inner/book").exit_code == 0
    assert "2 names" in cli("check", "book.toml").stdout


def test_removing_a_key_that_is_not_there_says_so():
    done = cli("check", "deal.toml", "--set=products.hole.coupon=")
    assert "no key products.hole.coupon" in done.stderr
    assert "1 product," in done.stdout


STRESSED = SPEC + '[scenarios.up]\nscale_grid = { "portfolio.hazard" = [2, 3] }\n'


def in_a_process(*arguments, **options):
    program = "from lossgrid.cli import main; main()"
    return subprocess.run([sys.executable, "-c", program, *arguments], stderr=subprocess.PIPE, **options)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_keeps_the_pieces_and_the_other_outputs(monkeypatch):
    Path("deal.toml").write_text(STRESSED)
    done = cli("run", "deal.toml", "--output=/dev/full", "--save-spec=saved.toml")
    assert done.exit_code == 2 and "No space left" in done.stderr and "kept in deal.toml.progress" in done.stderr
    assert Path("saved.toml").exists()
    monkeypatch.setattr(measures, "evaluate", lambda deal: pytest.fail("it computed a scenario again"))
    assert cli("run", "deal.toml", "--output=out.json").exit_code == 0
    assert not Path("deal.toml.progress").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/stdout")
def test_an_output_that_is_standard_output_adds_to_a_log():
    Path("log").write_text("before\n")
    with open("log", "a") as log:
        assert in_a_process("run", "deal.toml", "--output=/dev/stdout", stdout=log).returncode == 0
    assert Path("log").read_text().startswith("before\n") and "0-100%" in Path("log").read_text()


def test_csv_is_utf8_whatever_the_code_page():
    Path("deal.toml").write_text(SPEC.replace("whole", '"Łódź"'), "utf-8")
    done = CliRunner(charset="cp1252").invoke(main, ["run", "deal.toml", "--format=csv"])
    assert "products,Łódź," in done.stdout_bytes.decode()


@pytest.mark.parametrize("outcome", [KeyboardInterrupt, ValueError, None])
def test_ctrl_c_while_the_report_is_drawn_exits_with_130(monkeypatch, outcome):
    def drawing(results):
        with contextlib.suppress(KeyboardInterrupt):  # As a library may do.
            signal.raise_signal(signal.SIGINT)
        if outcome:
            raise outcome
        return ""

    monkeypatch.setattr("lossgrid.spec.report.formats.as_page", drawing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert cli("run", "deal.toml", "--report=out.html").exit_code == 130
    finally:
        signal.signal(signal.SIGINT, before)


def test_running_out_of_memory_gives_one_message_and_keeps_what_is_finished(monkeypatch):
    Path("deal.toml").write_text(STRESSED)
    monkeypatch.setattr("lossgrid.numerics.execution.workers.cores", lambda: 1)
    evaluate, calls = measures.evaluate, itertools.count()
    monkeypatch.setattr(measures, "evaluate", lambda deal: bytes(2**62) if next(calls) else evaluate(deal))
    done = cli("run", "deal.toml")
    assert done.exit_code == 2 and "Error: the memory ran out" in done.stderr
    assert len(list(Path().glob("*.progress/*/*.npz"))) == 1
    with pytest.raises(MemoryError, match="the memory ran out"):
        lossgrid.load("deal.toml").run()


def test_check_warns_of_any_table():
    Path("rates.csv").write_text("tenor,zero_rate\n1Y,0.5\n")
    assert "a zero_rate of 50%" in cli("check", "deal.toml", "--set=market.rate_table.file=rates.csv").stderr
