"""Whatever a file holds, it gives a result or a clear error, in little time and memory."""

import subprocess
import sys

import pytest

from timbre_torch.corpus.inputs.entries import gather_inputs


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize("kind", ["headers", "lists"])
def test_damaged_files_end_in_results_or_clear_errors(kind, tmp_path, environment):
    count = 600
    program = [sys.executable, "-m", "tests.corpus.fuzzing", kind, "0", str(count), tmp_path]
    run = subprocess.run(program, env=environment, capture_output=True, text=True, timeout=900)
    last = run.stdout.splitlines()[-1:]
    assert (run.returncode, run.stderr) == (0, ""), f"at the seed {last}"
    results, errors = map(int, last[0].split())
    assert results + errors == count
    assert min(results, errors) > count / 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.wav\n{}\n", r"line 2 is too long for a path: 'xxx.*\(100,000 characters\)"),
        ("path,start\na.wav,{}\n", "line 2: 'xxx.* is not a time"),
        ("path,label\na.wav,{0}{0}\n", "line 2 has a cell of more than 131,072 characters"),
        ("path,{0},{0}\na.wav\n", "two columns are named 'xxx"),
        ("{}\tlabel\n0.100000\t0.200000\n", "line 1 starts with 'xxx"),
        ("path" + "," * 9000 + "\na.wav" * 9000, "9001 columns, far more than its rows"),
    ],
    ids=["path", "time", "cell", "column", "title", "header"],
)
def test_a_huge_line_is_not_echoed(tmp_path, text, message):
    (tmp_path / "a.wav").touch()
    (tmp_path / "a.txt").write_text(text.format("x" * 100_000))
    with pytest.raises(ValueError, match=message) as caught:
        gather_inputs(None, tmp_path / "a.txt", None)
    assert len(str(caught.value)) < 600
