"""Settings for the tests and for the examples in docstrings and docs."""

import doctest
import os
import shutil
from pathlib import Path

import pytest
import tokenpf
from hypothesis import HealthCheck, settings
from sybil import Sybil
from sybil.parsers.markdown import PythonCodeBlockParser

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _examples_run_in_a_folder_of_their_own(request, doctest_namespace):
    doctest_namespace["tp"] = tokenpf
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture(scope="module")
def page_folder(tmp_path_factory):
    """Where a page's examples run: they may read `examples/` and write files."""
    folder = tmp_path_factory.mktemp("page")
    shutil.copytree(Path(__file__).parent / "examples", folder / "examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder


pytest_collect_file = Sybil(
    parsers=[
        PythonCodeBlockParser(doctest_optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    ],
    patterns=["*.md"],
    fixtures=["page_folder"],
).pytest()
