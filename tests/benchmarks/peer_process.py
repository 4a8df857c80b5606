"""The libraries that the benchmarks compare with, each in a long-lived process of its own."""

import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

SOURCES = Path(__file__).resolve().parent / "peers"
REPOSITORY = SOURCES.parents[2]


class Peer:
    """`name` includes the version. `missing` is None, or says how to install the peer."""

    name: str
    settings: str
    missing: str | None = None
    _process = None

    def ask(self, work, repeats, **arguments):
        """Times `work`, warm, and returns the best "seconds" of `repeats` calls, a "value" and a "horizon".

        The value of "ladder" is each tranche's expected loss, as a fraction of the tranche, at the horizon in
        years. Its "prices" are per unit of notional, to the buyer of protection, on the peer's leg conventions.
        """
        if self.missing:
            raise RuntimeError(self.missing)
        request = self._request(work, repeats, arguments)
        if self._process is None:
            self._process = subprocess.Popen(self._command(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        with contextlib.suppress(BrokenPipeError):  # Reported below.
            print(request, file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            if line.startswith("answer "):
                return json.loads(line.removeprefix("answer "))
        self.close()
        raise RuntimeError(f"{self.name} stopped during {work!r}. Its own message is on standard error.")

    def close(self):
        """Ends the process. Another `ask` starts a new one."""
        process, self._process = self._process, None
        if process is not None:
            process.terminate()
            process.communicate()


class PythonPeer(Peer):
    def __init__(self, name, package, version, script, settings):
        self.settings, self._script = settings, SOURCES / script
        self._python = os.environ.get("LOSSGRID_PEERS_PYTHON") or REPOSITORY / ".venv-peers/bin/python"
        found = _output([self._python, "-c", f"from importlib.metadata import version; print(version({package!r}))"])
        self.name = f"{name} {found}" if found else name
        if not found:
            self.missing = (
                f"{name} is not installed. In the repository, run `python -m venv .venv-peers && "
                f".venv-peers/bin/pip install {package}=={version}`, "
                "or set LOSSGRID_PEERS_PYTHON to a Python that has it."
            )

    def _command(self):
        return [self._python, self._script]

    def _request(self, work, repeats, arguments):
        return json.dumps({"work": work, "repeats": repeats, **arguments}, default=lambda array: array.tolist())


class QuantLibPeer(Peer):
    settings = "adjusted binomial, 25 Gauss-Hermite nodes"

    def __init__(self):
        header = _output(["g++", "-E", "-P", "-x", "c++", "-"], "#include <ql/version.hpp>\nQL_VERSION\n")
        self.name = "QuantLib " + header.split()[-1].strip('"') if header else "QuantLib"
        if not header:
            self.missing = "QuantLib's C++ library or g++ is not installed. Run `apt-get install g++ libquantlib0-dev`."

    def _command(self):
        source, flags = SOURCES / "quantlib_peer.cpp", ["-std=c++17", "-O3", "-DNDEBUG", "-lQuantLib"]
        digest = hashlib.sha256(repr((source.read_bytes(), flags, self.name)).encode()).hexdigest()[:16]
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lossgrid-benchmarks"
        program = cache / f"quantlib-{digest}"
        if not program.exists():
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache) as folder:  # An interrupted build leaves no program.
                built = Path(folder) / "program"
                subprocess.run(["g++", source, "-o", built, *flags], check=True)
                built.replace(program)
        return [program]

    def _request(self, work, repeats, arguments):
        if work != "ladder":
            raise ValueError(f"{self.name} has no work {work!r}. It has only 'ladder'.")
        return self._ladder(repeats, **arguments)

    @staticmethod
    def _ladder(repeats, hazards, strikes, recovery, rate, coupon, loading, model="binomial", nodes=50, buckets=200):
        """Of QuantLib's models of a finite pool, "binomial" is faster than "recursion" and "bucketing".

        `nodes` and `buckets` apply to "bucketing" alone: the others have a fixed rule.
        """
        words = model, repeats, nodes, buckets, recovery, rate, coupon, loading
        return " ".join(map(str, [*words, len(strikes), *strikes, len(hazards), *hazards]))


def _output(command, given=""):
    """What a command prints, or None if it is absent or fails."""
    if not shutil.which(command[0]):
        return None
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    return done.stdout.strip() if done.returncode == 0 else None


def peers() -> list[Peer]:
    """All have the work "ladder". FinancePy also has "law" and "bootstrap"."""
    return [
        PythonPeer(
            "FinancePy", "financepy", "1.1.2", "financepy_peer.py", "recursion, 50 nodes (100 above loading 0.8)"
        ),
        QuantLibPeer(),
        PythonPeer("ORE", "open-source-risk-engine", "1.8.17", "ore_peer.py", "bucketing, 200 buckets, 64 nodes"),
    ]
