import pytest

from tests.contract.case import Case


def pytest_collection_modifyitems(items):
    """A case's stated exceptions have to fail, so that none outlives its reason."""
    for item in items:
        case = item.callspec.params.get("case") if hasattr(item, "callspec") else None
        for test, reason in case.exceptions.items() if isinstance(case, Case) else ():
            if item.name.startswith(test):
                item.add_marker(
                    pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)
                )
