"""The `growthbench` command. Each subcommand is a file that keeps its heavy imports inside its function."""

import atexit
import gc
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module

from cyclopts import App, CycloptsError, Parameter

from growthbench.core.errors import InputError
from growthbench.core.versions import VERSION


def build() -> App:
    """Every module here whose name has no leading underscore is a command, run by its function `command`."""
    app = App(
        name="growthbench",
        help="Fit growth curves in large batches, and compare the optimizers that do it.",
        version=VERSION,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            app.command(import_module(f"{__name__}.{module.name}").command, name=module.name)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 a check failed, 2 bad input."""
    if arguments is None:
        # The process is ours. Collecting garbage while JAX is imported, and again at exit, is a fifth of a small job.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        return build()(arguments, exit_on_error=False, print_error=False) or 0
    except (InputError, CycloptsError) as error:
        print(f"growthbench: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader left early, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return 130
