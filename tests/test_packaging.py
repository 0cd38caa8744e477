import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
EXTRAS = {name: list(map(Requirement, lines)) for name, lines in PROJECT["optional-dependencies"].items()}


def test_the_wheel_runs_an_experiment_in_an_empty_folder(tmp_path):
    site, empty = tmp_path / "site", tmp_path / "empty"
    empty.mkdir()

    def python(*arguments, **options):
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # the wheel, by way of the sdist
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, *tmp_path.glob("*.whl"))
    installed = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "from wdrro.experiments.runner.catalog import CONFIG_DIR; print(CONFIG_DIR)"
    assert Path(python("-c", where, **installed).strip()) == site / "wdrro" / "configs"
    (script,) = site.glob("bin/wdrro*")  # wdrro.exe on Windows
    python(script, "run", "experiment=newsvendor", "profile=smoke", "workers=1", **installed)
    assert len(list(empty.glob("outputs/newsvendor-*/figures/figure_*.pdf"))) == 6
    for name in ("yaz_demand.csv", "yaz_demand.LICENSE", "README.md"):
        assert (site / "wdrro" / "data" / name).is_file()


def test_every_library_that_the_package_imports_is_declared():
    for_users = [*REQUIRED, *(entry for name, extra in EXTRAS.items() if name != "dev" for entry in extra)]
    declared = {canonicalize_name(requirement.name) for requirement in for_users}
    imported = set()
    for path in (ROOT / "wdrro").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.partition(".")[0])
    providers = metadata.packages_distributions()
    libraries = imported - sys.stdlib_module_names - {"wdrro"}
    assert {
        name for name in libraries if not declared & set(map(canonicalize_name, providers.get(name, [name])))
    } == set()


def test_only_skfolio_pins_cvxpy_and_to_the_release_of_cvxpy_base():
    for name, extra in {**EXTRAS, "": REQUIRED}.items():
        wanted = {entry.name: str(entry.specifier) for entry in extra}
        assert ("skfolio" in wanted) == wanted.get("cvxpy", "").startswith("=="), name
        if "skfolio" in wanted:
            assert wanted["cvxpy"] == wanted["cvxpy-base"]


def test_every_requirement_is_pinned_by_name_and_version_alone():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+(; [\w '!=]+)?", line) for line in lines)
    for machine in ({}, {"sys_platform": "darwin", "platform_machine": "x86_64"}):
        pins = {
            canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
            for pin in map(Requirement, lines)
            if not pin.marker or pin.marker.evaluate(machine)
        }
        for requirement in [*REQUIRED, *(entry for extra in EXTRAS.values() for entry in extra)]:
            if requirement.name != "wdrro" and (
                not requirement.marker or requirement.marker.evaluate(machine)
            ):
                assert pins[canonicalize_name(requirement.name)] in requirement.specifier
    assert pins["cvxpy"] == pins["cvxpy-base"]
