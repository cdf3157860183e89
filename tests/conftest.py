import gc
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

gc.set_threshold(100_000)  # tracing makes millions of small objects, and looking through them is a twentieth of a run


@pytest.fixture(scope="session", autouse=True)
def compiled_programs(tmp_path_factory):
    """One folder for the programs of all this run's processes, so that none is kept in the user's own cache."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "GROWTHBENCH_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programs")
        )
        yield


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
