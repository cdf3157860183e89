import subprocess
import sys

from growthbench.bench import SUITES
from growthbench.cli import main
from growthbench.estimators import METHODS
from growthbench.models import MODELS


def test_help_names_every_command_and_imports_nothing_heavy():
    script = (
        "import sys; from growthbench.cli import main; main(['--help']); main(['fit', '--help']); "
        "assert not {'jax', 'numpy', 'polars', 'matplotlib'} & set(sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    for command in ("fit", "bench", "reproduce", "compare", "forecast", "simulate", "tidy", "list", "dose", "versus"):
        assert command in shown


def test_list_shows_models_methods_suites_and_devices(capsys):
    assert main(["list"]) == 0
    first_words = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line}
    assert first_words >= {*MODELS.names(), *METHODS.names(), *SUITES, "Devices"}


def test_a_mistyped_command_gets_one_message(capsys):
    assert main(["fitt"]) == 2
    error = capsys.readouterr().err
    assert '"fit"' in error
    assert "Traceback" not in error
