import subprocess
import sys

import pytest

from sklearn_cace.cli import main


def test_the_example_prints_methods_side_by_side(capsys):
    assert main(["compare", "--example", "vitamin-a"]) == 0
    printed = capsys.readouterr()
    rows = {line.split()[0]: line for line in printed.out.splitlines() if line}
    assert "0.003228" in rows["TwoSLS"]
    assert "0.002582" in rows["IntentionToTreat"]
    assert "ignore clustering" in " ".join(printed.err.split())


def test_an_unknown_example_lists_the_known(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["compare", "--example", "vitamin-b"])
    assert "vitamin-a" in capsys.readouterr().err


def test_help_loads_no_statistics():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sklearn_cace", "--help"], capture_output=True, text=True
    )
    assert "compare" in run.stdout
    assert "numpy" not in run.stderr
