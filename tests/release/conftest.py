import pytest


@pytest.fixture
def files(record, tmp_path, monkeypatch):
    """The current folder holds the files that the release wrote."""
    record.unpack("files/", tmp_path)
    monkeypatch.chdir(tmp_path)
