import pytest

from ocs_conic import Problem, simulate


@pytest.fixture(scope="session")
def herd():
    return {"herd": Problem(simulate("livestock", size=60).table, delta_f=0.02)}


@pytest.fixture
def footprints(tmp_path):
    (tmp_path / "runs").mkdir()
    return tmp_path / "runs"
