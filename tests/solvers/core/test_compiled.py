"""Numba's cache may be damaged, stale or missing, and compiling is announced and not charged."""

import importlib
import os
import shutil
import subprocess
import sys
import time

import pytest
from numba.core import caching, event

from wdrro.model import clock
from wdrro.solvers.core import compiled

HEADER = "from wdrro.solvers.core.compiled import compiled\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that imports a toy kernel anew, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(caching.config, "CACHE_DIR", "")
    (tmp_path / "toy_outer.py").write_text(
        f"{HEADER}from toy_inner import step\n@compiled\ndef kernel(x):\n    return 2 * step(x)\n"
    )

    def fresh(step=1, decorator="@compiled"):
        (tmp_path / "toy_inner.py").write_text(f"{HEADER}{decorator}\ndef step(x):\n    return x + {step}\n")
        for name in "toy_outer", "toy_inner":
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("toy_outer").kernel

    return fresh


def test_the_cache_is_used_until_a_callee_in_another_file_changes(load):
    assert load()(1) == 4
    again = load()
    assert again(1) == 4
    assert again.stats.cache_hits.total() == 1
    assert load(step=10)(1) == 22


def test_the_cache_notices_a_change_in_a_plain_function_that_is_called_indirectly(load, tmp_path):
    (tmp_path / "toy_outer.py").write_text(
        f"{HEADER}from wdrro.solvers.core.compiled import compilable\nfrom toy_inner import step\n"
        "def twice(x):\n    return 2 * step(x)\n"
        "compilable(twice, creates_arrays=False)\n"
        "@compiled\ndef kernel(x):\n    return twice(x)\n"
    )
    assert load(decorator="")(1) == 4
    again = load(decorator="")
    assert again(1) == 4
    assert again.stats.cache_hits.total() == 1
    assert load(step=10, decorator="")(1) == 22


@pytest.fixture
def scene(load, tmp_path):
    """Return a function that writes a library and a kernel that uses it, and imports both anew."""

    def fresh(library, kernel):
        imports = f"{HEADER}import enum, typing, numpy as np\nfrom wdrro.solvers.core.compiled import *\n"
        (tmp_path / "toy_inner.py").write_text(f"{imports}{library}\n")
        (tmp_path / "toy_outer.py").write_text(
            f"import toy_inner\nfrom toy_inner import *\n@compiled\ndef kernel{kernel}\n"
        )
        for name in "toy_outer", "toy_inner":
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("toy_outer")

    return fresh


@pytest.mark.parametrize(
    ("library", "kernel"),
    [
        ("A = {}", "(): return A"),
        ("A = {}", "(): return toy_inner.A"),
        ("A = {}", "(): return (lambda: toy_inner.A)()"),
        ("A = {}", "(a=A): return a"),
        ("A = ((0, {}), 0.5)", "(): return A[0][1]"),
        ("A = np.zeros(2000); A[1000] = {}", "(): return A[1000]"),
        ("class A(enum.Enum): ONE = {}", "(): return A.ONE.value"),
        ("@compiled\ndef f(a={}): return a", "(): return toy_inner.f()"),
        ("f = (lambda a: compiled(lambda: a))({})", "(): return f()"),
        ("def f(): pass\nin_place_of(f)(lambda: {})", "(): return f()"),
        ("@compiled\ndef f(n): return f(n - 1) if n else {}", "(): return f(3)"),
    ],
)
def test_the_cache_is_used_until_a_compiled_value_changes(library, kernel, scene):
    assert scene(library.format(1), kernel).kernel() == 1
    again = scene("# moved\n" + library.format(1), kernel).kernel
    assert (again(), again.stats.cache_hits.total()) == (1, 1)
    assert scene(library.format(2), kernel).kernel() == 2


@pytest.mark.parametrize("kernel", ["(ts): return ts[0].a", "(ts): return PAIR.a", "(ts): return T(1, 2).a"])
def test_the_cache_notices_the_fields_of_a_named_tuple(kernel, scene):
    for fields, expected in ("a: int; b: int", 1), ("b: int; a: int", 2):
        toy = scene(f"class T(typing.NamedTuple): {fields}\nPAIR = T(1, 2)", kernel)
        assert toy.kernel((toy.PAIR,) if "ts[" in kernel else 0) == expected


def test_the_cache_notices_the_options_of_a_callee(scene):
    for decorator in "compiled", "vectorized":
        kernel = scene(f"@{decorator}\ndef f(): return 1", "(): return f()").kernel
        assert (kernel(), kernel.stats.cache_hits.total()) == (1, 0)


def test_an_edit_between_import_and_first_call_is_not_taken_for_compiled(load):
    early, late = load(step=1), load(step=10)
    assert (early(1), late(1)) == (4, 22)


def test_a_constant_that_changes_after_a_callee_was_compiled_spoils_no_entry(scene):
    library = "A = {}\n@compiled\ndef f(): return A"
    toy = scene(library.format(1), "(): return f()")
    toy.f()
    toy.toy_inner.A = 2
    assert toy.kernel() == 1
    assert scene(library.format(2), "(): return f()").kernel() == 2


def test_old_entries_are_deleted(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_MOST_ENTRIES", 2)
    for value in range(4):
        scene(f"A = {value}", "(): return A").kernel()
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


KEYS = """
import importlib, pathlib, wdrro
from numba.extending import is_jitted
from wdrro.solvers.core.compiled import _digest

root = pathlib.Path(wdrro.__file__).parent
for path in sorted(root.glob("solvers/**/*.py")):
    if "core.compiled import" in path.read_text():
        module = importlib.import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
        print(*map(_digest, filter(is_jitted, vars(module).values())))
"""


def test_every_process_has_the_same_keys_for_the_solvers():
    def keys(seed):
        variables = os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": os.pathsep.join(sys.path)}
        return subprocess.check_output([sys.executable, "-c", KEYS], env=variables).split()

    assert keys("1") == keys("2") != []


@pytest.mark.parametrize(
    "damage", [lambda content: content[:20], lambda content: content[:900] + bytes(50) + content[950:]]
)
def test_a_damaged_cache_is_compiled_anew_and_mended(damage, load, tmp_path):
    load()(1)
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    for hits in 0, 1:
        kernel = load()
        assert (kernel(1), kernel.stats.cache_hits.total()) == (4, hits)


WITHOUT_CACHE = """
import sys
from sklearn.neighbors import NearestNeighbors
from wdrro.cli import main
from wdrro.estimators import NewsvendorRegressor
from wdrro.solvers.newsvendor import batch

# Numba looks for a folder on import. Whole orders from nearest neighbours spare this test the compiling.
model = NewsvendorRegressor(2, 10, radius=0, integer=True, neighbors=NearestNeighbors())
assert model.fit([[0], [1]], [3, 3]).predict([[0]]) == 3
assert batch._fill.stats.cache_path is None
sys.exit(main(["run", "--cfg", "job"]))
"""


def test_the_regressor_and_the_command_run_with_no_folder_to_write_to(checkout, monkeypatch):
    # Permissions do not bind root, but nobody can make a folder where a file is.
    for package in list(checkout.path.rglob("__init__.py")):
        shutil.rmtree(package.with_name("__pycache__"), ignore_errors=True)
        package.with_name("__pycache__").touch()
    for name in "HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR":
        monkeypatch.setenv(name, str(checkout.path / "wdrro" / "__pycache__"))
    assert "profile:" in checkout.run("-c", WITHOUT_CACHE)


def test_no_folder_to_write_to(load, tmp_path, monkeypatch):
    def refuse(*args, **keywords):
        raise PermissionError

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    assert load()(1) == 4
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("is_terminal", [False, True])
def test_compiling_stops_the_clock_and_is_announced_once_in_a_terminal(
    is_terminal, load, monkeypatch, capsys
):
    listeners = [
        each for each in event._registered["numba:compile"] if isinstance(each, compiled._CompileListener)
    ]
    monkeypatch.setattr(listeners[0], "announced", False)
    monkeypatch.setattr(compiled, "_is_ours", lambda _: True)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    readings = []

    class Watcher(event.Listener):
        def on_start(self, _):
            first = clock.now()
            time.sleep(0.001)
            readings.append(clock.now() - first)

        def on_end(self, _):
            pass

    with event.install_listener("numba:compile", Watcher()):
        load()(1)
    assert set(readings) == {0.0}
    assert capsys.readouterr().err.count("compiling") == is_terminal
    first = clock.now()
    time.sleep(0.001)
    assert clock.now() > first
