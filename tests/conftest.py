import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def need(present, reason):
    """Users may lack a simulator or the shared files. CI may not."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared() -> Path:
    folder = ROOT.parent / "shared"
    need((folder / "cases").is_dir(), "the real simulator files and cases are not at ../shared")
    return folder


@pytest.fixture(scope="session")
def nec2c() -> None:
    need(shutil.which("nec2c"), "nec2c is not installed (Debian package nec2c)")


@pytest.fixture(scope="session")
def openems() -> None:
    need(shutil.which("openEMS") and shutil.which("nf2ff"), "openEMS is not installed (Debian package openems)")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory) -> None:
    os.environ["EM_SPARSE_CACHE"] = str(tmp_path_factory.mktemp("cache"))
