import subprocess
import sys

import numpy as np
import pytest

from wdrro.cli.plot import main
from wdrro.plots import style


def test_no_two_policies_share_a_colour_a_line_or_a_marker():
    for feature in ("color", "linestyle", "marker"):
        assert len({look[feature] for look in style.POLICIES.values()}) == len(style.POLICIES)


def test_policies_of_ones_own_differ_and_keep_their_looks_in_any_order():
    def looks(names):
        _, (axes,) = style.panels()
        for name in names:
            style.plot_policy(axes, name, [0, 1], [0, 1])
        return {line.get_label(): (line.get_color(), line.get_marker()) for line in axes.lines}

    names = [*style.POLICIES, "oracle", "Oracle", "médiane", *(f"rule {number}" for number in range(9))]
    assert looks(names) == looks(names[::-1])
    assert len({color for color, _ in looks(names).values()}) == len(names)


def test_a_heatmap_is_white_at_zero_red_above_and_blue_below():
    _, (axes,) = style.panels()
    style.diverging_heatmap(axes, [0, 2, 0], [0, 0, 2], [-1, 1, 4], "gain")
    (line,) = axes.collections[1].get_paths()
    assert line.vertices @ [1, 2.5] == pytest.approx(1)  # where the plane through the points is zero
    below, zero, above = axes.collections[0].to_rgba(np.array([-1.0, 0.0, 4.0]))
    assert below[2] > below[0]
    assert min(zero) > 0.95
    assert above[0] > above[2]


@pytest.mark.parametrize("file_format", ["pdf", "png"])
def test_the_same_data_gives_the_same_bytes_on_another_day(file_format, monkeypatch):
    def drawn(day):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", str(86400 * day))
        with style.house_style():
            figure, (axes,) = style.panels()
            style.plot_policy(axes, "DRRO", [0, 1], [1, 2], band=([0, 1], [2, 3]))
            style.shared_legend(figure)
            return style.render(figure, file_format)

    assert drawn(1) == drawn(2)


def test_no_plot_loads_a_solver():
    program = (
        "import sys; from wdrro.experiments.runner.catalog import companion, config_options;"
        "[companion('plots', name) for name in config_options('experiment')];"
        "print([name for name in sys.modules if name.startswith(('wdrro.solvers', 'wdrro.api'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("arguments", "named"),
    [([], "holds no results"), (["experiment=nope"], "unknown experiment"), (["radius=1"], "radius=1")],
)
def test_the_plot_command_names_what_is_wrong(arguments, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
