"""Interrupted local runs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lossgrid
from lossgrid.numerics.execution import runner
from lossgrid.numerics.execution.store import Store


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def interrupt_after(pieces):
    def progress(job, done, total):
        if done >= pieces:
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def stresses(tmp_path):
    (tmp_path / "book.csv").write_text("pd,notional\n0.02,3\n0.05,4\n")
    return {
        "portfolio": {"file": str(tmp_path / "book.csv"), "lgd": 1},
        "model": {"copula": {"type": "gaussian", "loading": 0.5}},
        "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.99]}},
        "scenarios": {"g": {"grid": {"model.copula.loading": np.linspace(0, 0.9, 10).tolist()}}},
    }


def large_book():
    rng = np.random.default_rng(0)
    return {
        "portfolio": {"frame": {"pd": rng.uniform(0.01, 0.1, 3000), "notional": rng.integers(1, 20, 3000)}, "lgd": 1},
        "model": {"copula": {"type": "gaussian", "loading": 0.5}},
        "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.99]}},
    }


def interrupted(spec, folder):
    with pytest.raises(KeyboardInterrupt):
        lossgrid.load(spec).run(resume=folder, progress=interrupt_after(4))
    return len(list(folder.glob("*/*.npz")))


def test_an_interrupted_run_computes_only_what_is_left(stresses, tmp_path):
    saved = interrupted(stresses, tmp_path / "pieces")
    with Counting(2) as executor:
        resumed = lossgrid.load(stresses).run(executor=executor, resume=tmp_path / "pieces")
    assert 4 <= saved < 10 and executor.submitted == 10 - saved
    assert resumed.to_dict() == lossgrid.load(stresses).run().to_dict()
    assert list((tmp_path / "pieces").iterdir()) == []


def test_a_large_books_nodes_resume_too(tmp_path, monkeypatch):
    saved, reads, read = interrupted(large_book(), tmp_path / "pieces"), [], Store.read
    monkeypatch.setattr(Store, "read", lambda store, key: reads.append(read(store, key)) or reads[-1])
    resumed = lossgrid.load(large_book()).run(resume=tmp_path / "pieces")
    assert sum(piece is not None for piece in reads) == saved >= 4
    assert resumed.to_dict() == lossgrid.load(large_book()).run().to_dict()


@pytest.mark.parametrize("change", ["spec", "file", "damage"])
def test_old_pieces_are_not_reused_after_a_change(stresses, tmp_path, change):
    interrupted(stresses, tmp_path / "pieces")
    if change == "spec":
        stresses["portfolio"]["lgd"] = 0.5
    elif change == "file":
        (tmp_path / "book.csv").write_text("pd,notional\n0.03,3\n0.05,4\n")
    else:
        for piece in tmp_path.glob("pieces/*/*.npz"):
            piece.write_bytes(piece.read_bytes()[:100])
    with Counting(2) as executor:
        resumed = lossgrid.load(stresses).run(executor=executor, resume=tmp_path / "pieces")
    assert executor.submitted == 10
    assert resumed.to_dict() == lossgrid.load(stresses).run().to_dict()


def test_worker_processes_give_the_same_results(stresses, monkeypatch):
    monkeypatch.setattr(runner, "_SECONDS_WORTH_PROCESSES", 0)
    spec = lossgrid.load(stresses)
    assert spec.run(executor="processes").to_dict() == spec.run().to_dict()


def test_a_folder_that_cannot_be_written_warns_and_loses_no_result(stresses, tmp_path):
    results = lossgrid.load(stresses).run(resume=tmp_path / "book.csv" / "pieces")
    assert "could not be saved" in results.diagnostics.warnings[0]
    assert results.scenarios == lossgrid.load(stresses).run().scenarios


@pytest.mark.parametrize("linked", [False, True])
def test_the_callers_folder_stays(stresses, tmp_path, linked):
    (folder := tmp_path / "mine").mkdir()
    (link := tmp_path / "link").symlink_to(folder)
    assert lossgrid.load(stresses).run(resume=link if linked else folder).scenarios
    assert link.is_symlink() and list(folder.iterdir()) == []
