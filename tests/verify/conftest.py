import shutil

import pytest
from verified_block import repaired


@pytest.fixture(scope="session")
def good_result(tmp_path_factory):
    return repaired(tmp_path_factory.mktemp("verify"))


@pytest.fixture
def out(good_result, tmp_path):
    """A copy to plant faults in. Its name needs quoting wherever it goes."""
    return shutil.copytree(good_result, tmp_path / "out [é] $x")


@pytest.fixture
def gds(out):
    return out / "routed_block.gds"
