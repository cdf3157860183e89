import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

gc.set_threshold(100_000)  # tracing makes millions of small objects, and looking through them is a twentieth of a run


def pytest_addoption(parser):
    parser.addoption("--draft", action="store_true", help="compile without optimising, in a quarter of the time")


def pytest_configure(config):
    """Through the environment, which the processes that tests start inherit. No program goes in the user's cache."""
    os.environ["GROWTHBENCH_CACHE"] = str(ROOT / ".programs_cache")
    if config.getoption("--draft"):
        older_emitters = " --xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else ""
        os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0" + older_emitters


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data, which lies beside the checkout and is never copied into it."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs third-party data in ../shared/data, which is not part of this repository")
    return SHARED


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of one file share compiled programs, so they run in one process unless they say otherwise."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0].replace("/", ".")))
