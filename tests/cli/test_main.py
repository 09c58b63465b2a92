import runpy
import sys

import pytest


def test_python_m_exits_with_the_status_of_the_command(tmp_path, monkeypatch, capsys):
    missing = str(tmp_path / "missing.wav")
    monkeypatch.setattr(sys, "argv", ["timbre_torch", "compare", missing, missing])
    monkeypatch.delitem(sys.modules, "timbre_torch.__main__", raising=False)
    with pytest.raises(SystemExit) as stop:
        runpy.run_module("timbre_torch", run_name="__main__")
    assert stop.value.code == 1
    assert "missing.wav: No such file" in capsys.readouterr().err
