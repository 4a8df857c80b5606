"""A plugin's kernels are run in fresh interpreters, with its files changed in between."""

import os
import subprocess
import sys

import pytest

FILES = {
    "sizes.py": "SCALE = 2\nOFFSET = 3\nUNUSED = 4\nSHIFT = 5\n",
    "helpers.py": """
from lossgrid import kernel

@kernel
def helper(x):
    return x + 10

def stub(x): ...
""",
    "overloads.py": """
from numba import types
from numba.extending import overload, overload_method, register_jitable
from helpers import stub
from sizes import SHIFT

@overload(stub)
def _(x):
    return lambda x: x + SHIFT
""",
    "methods.py": """
from numba import types
from numba.extending import overload_method

@overload_method(types.Integer, "raised")
def _(x):
    return lambda x: x + 100
""",
    "plain.py": """
from numba.extending import register_jitable

@register_jitable
def jitable(x):
    return x + 1000
""",
    "kernels.py": """
import methods, overloads, sizes
from helpers import helper, stub
from lossgrid import kernel
from plain import jitable
from sizes import SCALE

def adding(step):
    return kernel(lambda x: x + step)

KERNELS = {
    "constant": kernel(lambda x: x * SCALE),
    "closure_1": adding(1),
    "closure_2": adding(2),
}

def named(function):
    KERNELS[function.__name__] = kernel(function)

@named
def attribute(x):
    return x + sizes.OFFSET

@named
def calls(x):
    return helper(x)

@named
def overloaded(x):
    return stub(x)

@named
def method(x):
    return x.raised()

@named
def registered(x):
    return jitable(x)
""",
}
PROGRAM = """
from kernels import KERNELS
values = {name: function(1) for name, function in KERNELS.items()}
print((values, {name for name, function in KERNELS.items() if function.stats.cache_misses}))
"""
FIRST = {"constant": 2, "closure_1": 2, "closure_2": 3, "attribute": 4, "calls": 11, "overloaded": 6}
FIRST |= {"method": 101, "registered": 1001}


@pytest.fixture
def run(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(before=""):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", before + PROGRAM]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return *eval(done.stdout), done.stderr

    return run


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_only_if_it_depends_on_a_change_or_its_file_is_damaged(run, tmp_path):
    assert run() == (FIRST, set(FIRST), "")

    edit(tmp_path / "sizes.py", "UNUSED = 4", "UNUSED = 5")
    edit(tmp_path / "kernels.py", "KERNELS = {", "# A comment.\nKERNELS = {")
    [flipped], [cut] = tmp_path.rglob("kernels.calls-*"), tmp_path.rglob("kernels.attribute-*")
    content = bytearray(flipped.read_bytes())
    content[len(content) // 3] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:100])
    assert run() == (FIRST, {"calls", "attribute"}, "")

    (tmp_path / "sizes.py").write_text("SCALE = 7\nOFFSET = 8\nSHIFT = 9\n")
    edit(tmp_path / "helpers.py", "10", "20")
    edit(tmp_path / "methods.py", "100", "200")
    edit(tmp_path / "plain.py", "1000", "2000")
    changed = {"constant": 7, "attribute": 9, "calls": 21, "overloaded": 10, "method": 201, "registered": 2001}
    assert run() == (FIRST | changed, set(changed), "")


def test_cached_kernels_set_up_the_compiler_only_if_they_need_its_symbols(tmp_path):
    (tmp_path / "program.py").write_text(
        "import sys\nimport numpy as np\nfrom lossgrid import kernel\n"
        "squares = kernel(lambda x: np.ones(2) * (x[0] ** 2 + x[1] ** 2))\n"
        "@kernel\ndef hashed(text):\n    return hash(text)\n"
        "print(squares(np.array([3.0, 4.0])), 'numba.cpython.cmathimpl' in sys.modules)\n"
        "print(hashed('a' * 9) == hash('a' * 9))\n"
        "print(len(squares.stats.cache_misses) + len(hashed.stats.cache_misses))\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.check_output([sys.executable, "-B", "program.py"], cwd=tmp_path, env=environment, text=True).split()
        for _ in range(2)
    )
    assert first == ["[25.", "25.]", "True", "True", "2"]
    assert second == ["[25.", "25.]", "False", "True", "0"]


def test_a_full_disk_gives_the_results_and_one_message(run, tmp_path):
    pytest.importorskip("resource")
    values, _, said = run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    assert values == FIRST
    assert said.count("\n") == 1 and "NUMBA_CACHE_DIR" in said
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
