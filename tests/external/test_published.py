import pytest

from tests.external.published import SUITES


@pytest.mark.parametrize("suite", SUITES)
def test_published_values(reference, suite):
    checks = list(suite(reference))
    assert checks
    assert {c.what: c.difference for c in checks if not c.difference <= c.tolerance} == {}
