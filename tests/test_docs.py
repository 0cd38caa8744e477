"""The examples in the README and the docs run as they are printed."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wdrro
from wdrro.cli import main
from wdrro.report.reference import PAGE, reference_page

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def commands(page, program):
    """Return the arguments of each call of ``program`` in the page's code blocks."""
    lines = "".join(code_blocks(page, r"\w*")).replace("\\\n", " ")
    calls = re.findall(rf"^(?:\$ )?(?:\.venv/bin/)?{program} (.*)$", lines, re.MULTILINE)
    return [shlex.split(call, comments=True) for call in calls]


@pytest.fixture
def beside_the_data(tmp_path, monkeypatch):
    (tmp_path / "wdrro" / "data").mkdir(parents=True)
    shutil.copy(ROOT / "wdrro" / "data" / "yaz_demand.csv", tmp_path / "wdrro" / "data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_the_data")
@pytest.mark.parametrize("page", [page for page in PAGES if code_blocks(page, "python")])
def test_the_python_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "version_1" / "results", tmp_path / "results")
    examples = [block for block in code_blocks(page, "python") if not block.startswith("# wdrro/")]
    assert examples
    if "skfolio" in "".join(examples):
        pytest.importorskip("skfolio")
    namespace = {}
    for example in examples:
        exec(compile(example, page, "exec"), namespace)


@pytest.mark.usefixtures("beside_the_data")
def test_the_readme_shows_what_the_newsvendor_command_prints(capsys):
    first, *others = (call for call in commands("README.md", "wdrro newsvendor") if "yaz_demand" in call[0])
    assert main(["newsvendor", *first]) == 0
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    shown = [
        line.split() for line in code_blocks("README.md", "console")[0].splitlines()[1:] if line != "..."
    ]
    assert len(shown) > 3
    assert [row for row in shown if row not in printed] == []
    for arguments in others:
        assert main(["newsvendor", *arguments]) == 0


def test_the_readme_repeats_the_reports_tally():
    (tally,) = re.findall(r"^Of \d+ claims tested: .*\.$", text("docs/reproduction.md"), re.MULTILINE)
    assert tally in text("README.md")


def test_the_readmes_portfolio_command_reads_a_workbook_of_prices(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.cumprod(1 + np.random.default_rng(0).normal(0.02, 0.03, (25, 2)), axis=0)
    pd.DataFrame(prices, columns=["Stocks", "Bonds"]).to_excel("prices.xlsx", index=False)
    (command,) = re.findall(r"`wdrro (portfolio .*?)`", text("README.md"))
    assert main(command.split()) == 0
    assert re.search(r"^Bonds( +[\d.]+%){3}$", capsys.readouterr().out, re.MULTILINE)


def test_the_example_experiment_needs_only_new_files(checkout):
    for block in code_blocks("docs/extending.md", "(?:python|yaml)"):
        if named := re.match(r"# ((?:wdrro|configs)/\S+)\n", block):
            assert not (checkout.path / named[1]).exists()
            (checkout.path / named[1]).write_text(block.replace('"DRRO"', '"my policy"'))
    for arguments in commands("docs/extending.md", "python"):
        checkout.run(*arguments)
    output = checkout.path / "outputs" / "trial"
    assert (output / "figures" / "extra_margins.pdf").is_file()
    report = (output / "docs" / "reproduction.md").read_text(encoding="utf-8")
    assert "| **reproduced** (2 of 2 samples) |" in report
    assert not re.search("Fiechtner|paper|claims tested", report)
    assert "results/margins/orders.csv" in (checkout.path / PAGE).read_text(encoding="utf-8")


def test_the_reference_of_keys_and_columns_is_current():
    assert text(PAGE) == reference_page(), "run: python scripts/reference.py"


@pytest.mark.parametrize(("module", "page"), [(wdrro, "docs/api.md"), (wdrro.theory, "docs/theory.md")])
def test_every_public_name_is_listed(module, page):
    assert [name for name in module.__all__ if not re.search(rf"`{name}\b", text(page))] == []


PUBLIC = [f"wdrro.{name}" for name in wdrro.__all__] + [
    f"wdrro.theory.{name}" for name in wdrro.theory.__all__
]


@pytest.mark.parametrize(
    "name", [*PUBLIC, "wdrro.estimators.NewsvendorRegressor", "wdrro.estimators.RegretMeanCVaR"]
)
@pytest.mark.usefixtures("beside_the_data")
def test_every_public_name_has_an_example_that_runs(name):
    if "RegretMeanCVaR" in name:
        pytest.importorskip("skfolio")
    thing = eval(name)
    names = dict(vars(inspect.getmodule(thing)))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed
    if inspect.isfunction(thing):
        described = inspect.getdoc(thing).partition("Parameters\n----------")[2]
        assert [word for word in inspect.signature(thing).parameters if word not in described] == []


def test_the_data_is_there_after_a_plain_import():
    subprocess.run([sys.executable, "-c", "import wdrro; assert wdrro.data.YAZ_DEMAND.is_file()"], check=True)


@pytest.mark.parametrize(
    "script",
    sorted(
        path.name for path in ROOT.glob("examples/*.py") if f"/{path.name}" not in text("docs/gallery.md")
    ),
)
def test_the_example_scripts_outside_the_gallery_run(script, tmp_path, monkeypatch, capsys):
    if "skfolio" in text(f"examples/{script}"):
        pytest.importorskip("skfolio")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        sys, "argv", [script, *(["--quick"] if "--quick" in text(f"examples/{script}") else [])]
    )
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    policies = re.findall(
        r"^(equal weights|ERM|DRO|DRRO|nested DRRO) .*\d", capsys.readouterr().out, re.MULTILINE
    )
    everyone = ["equal weights", "ERM", "DRO", "DRRO", "nested DRRO"]
    assert policies == (everyone if script == "walk_forward.py" else everyone[1:4])


def test_the_map_of_the_paper_points_at_code_that_exists():
    entries = re.findall(r"`([\w/]+\.py)(?:::(\w+))?`", text("docs/paper_map.md"))
    assert len(entries) > 50
    for path, name in entries:
        source = text(Path("tests" if "test_" in path else "wdrro", path))
        assert not name or re.search(rf"(def|class) {name}\b", source), f"{path} has no {name}"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]
