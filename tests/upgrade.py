"""Install this checkout over the first release, whose compiled kernels pip leaves behind, and check that none runs.

Run it with a Python that has lossgrid's dependencies, in a clone with its history: python tests/upgrade.py
"""

import json
import math
import os
import site
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

RELEASED = "2b20bdb"
ROOT = Path(__file__).resolve().parents[1]

# A plugin's kernel, with a constant in another module. numba's own cache does not notice when that changes.
KERNEL = "from lossgrid import kernel\nfrom sizes import SCALE\n\n@kernel\ndef scaled(x):\n    return SCALE * x\n"
PROGRAM = """
import importlib.metadata, json, sys
import lossgrid, numba.extending, plugin_kernels

results = lossgrid.load({
    "portfolio": {"names": [{"pd": 0.02, "notional": 3}, {"pd": 0.05, "notional": 4, "count": 20}], "lgd": 1},
    "model": {"copula": {"type": "gaussian", "loading": 0.5}},
    "engine": {"type": "recursion"},
    "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.99]}},
}).run().to_dict()
scaled = plugin_kernels.scaled(1)
modules = [module for name, module in list(sys.modules.items()) if name.startswith(("lossgrid", "plugin_kernels"))]
kernels = {each for module in modules for each in vars(module).values() if numba.extending.is_jitted(each)}
print(json.dumps({
    "file": lossgrid.__file__,
    "version": importlib.metadata.version("lossgrid"),
    "pmf": results["analyses"]["loss"]["pmf"],
    "scaled": scaled,
    "loaded": sorted(each.__name__ for each in kernels if each.stats.cache_hits),
    "compiled": sorted(each.__name__ for each in kernels if each.stats.cache_misses),
}))
"""


def main(folder):
    variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    python = folder / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"

    def call(*command):
        return subprocess.check_output(command, cwd=folder, env=variables, text=True)

    def install(source):
        call(sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-deps", source)

    def run(scale):
        (folder / "sizes.py").write_text(f"SCALE = {scale}\n")
        found = json.loads(call(python, "-B", "-c", PROGRAM))
        assert Path(found["file"]).is_relative_to(folder), found["file"]
        return found

    venv.create(folder / "env", symlinks=os.name != "nt")
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    (folder / "plugin_kernels.py").write_text(KERNEL)
    call("git", "-C", ROOT, "archive", "--output", folder / "released.tar", "--prefix", "released/", RELEASED)

    install(folder / "released.tar")
    old = run(scale=2)
    assert old["scaled"] == 2 and old["compiled"]

    install(ROOT)
    assert list(packages.glob("lossgrid*/**/*.nbc")), "pip left no old kernels behind, so this shows nothing"
    new = run(scale=3)
    assert new["version"] != old["version"], "raise the version in pyproject.toml"
    assert (new["scaled"], new["loaded"]) == (3, []), f"old machine code ran: {new['loaded']}"
    assert all(math.isclose(a, b, abs_tol=1e-6) for a, b in zip(old["pmf"], new["pmf"], strict=True))

    again = run(scale=3)
    assert again["loaded"] and not again["compiled"], f"compiled a second time: {again['compiled']}"
    assert again["pmf"] == new["pmf"]
    print(f"{new['version']} installs over {old['version']}, and compiles its {len(new['compiled'])} kernels once.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch).resolve())
