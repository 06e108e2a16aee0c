import pytest

from ocs_conic.report import yardsticks


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """On a busy machine, or while kernels compile, a page would otherwise hold fewer points."""
    monkeypatch.setattr(yardsticks, "SECONDS", dict.fromkeys(yardsticks.SECONDS, 600.0))
