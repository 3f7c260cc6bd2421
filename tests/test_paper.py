"""`qotkit paper`, on coarser meshes than the paper's so that it is quick."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import stats

from qotkit._cli import experiments, main

WITHOUT_MATPLOTLIB = """
import sys
sys.modules["matplotlib"] = None
from qotkit._cli import experiments, main
experiments.CELLS, experiments.SQUARE, experiments.MAX_STEPS = 10, 3, 100
print(main(["paper"]), main(["paper", "--figures", "never"]))
"""


def test_break_points_and_rates_agree_with_the_spectrum_and_the_paper(
    monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(experiments, "CELLS", 100)
    monkeypatch.setattr(experiments, "SQUARE", 10)
    monkeypatch.setattr(experiments, "MAX_STEPS", 4000)
    assert main(["paper", "--figures", str(tmp_path / "new")]) == 0
    printed = capsys.readouterr()
    rows = [line[27:].split() for line in printed.out.splitlines() if line[:3] in ("U[0", "uni")]
    rows += [line[27:].split() for line in printed.out.splitlines() if line.startswith("eps =")]
    assert [row[-1] for row in rows] == ["1.13", "1.42", "1.24", "-", "-", "-"]
    for row in rows:
        observed_rate, predicted_rate, observed_break, predicted_break = map(float, row[2:6])
        assert observed_rate <= predicted_rate + 1e-4
        assert observed_break == pytest.approx(predicted_break, rel=0.01)
    assert rows[0][4] == "1.13"
    assert "Beta case is expected to differ" in printed.out
    assert "experiments" in printed.err
    assert all(imread(tmp_path / "new" / f"figure{k}.png").std() > 0.05 for k in (1, 2, 3))


def test_the_papers_iteration_on_density_values_breaks_where_it_is_said_to(monkeypatch):
    monkeypatch.setattr(experiments, "CELLS", 40)
    mass, predicted = experiments.beta_by_density()
    x, y = (np.arange(40) + 0.5) / 40, np.arange(1, 40) / 40
    a, b = np.full(40, 1 / 40), stats.beta(0.1, 0.2).pdf(y) / 40

    def last_step(step):
        f, g = np.full(40, 0.5), np.full(39, 0.5)
        for _ in range(1500):
            ramp = np.maximum(f[:, None] + g - (x[:, None] - y) ** 2 / 2, 0)
            df, dg = step * (0.1 - ramp @ b), step * (0.1 - a @ ramp)
            f, g = f + df, g + dg
        return np.abs(df[:, None] + dg).max()

    assert mass == pytest.approx(b.sum())
    assert last_step(0.99 * predicted) < 1e-10 < 1e-4 < last_step(1.01 * predicted)


def test_only_the_figures_need_matplotlib(tmp_path):
    command = [sys.executable, "-c", WITHOUT_MATPLOTLIB]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout.endswith("0 1\n")
    assert "qotkit[plot]" in run.stderr


def test_a_directory_that_cannot_be_made_is_reported_before_the_run(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["paper", "--figures", str(tmp_path / "file")]) == 1
    printed = capsys.readouterr()
    assert str(tmp_path / "file") in printed.err
    assert not printed.out
