"""Real torchrun processes and a real Dask cluster, all on 127.0.0.1."""

import pickle
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import dask
import distributed
import pyarrow.parquet
import pytest
import torch

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, CHEAP_FLAGS, assert_same_table, command, make_corpus
from tests.corpus.loopback import TORCHRUN, start_cluster, worker_processes
from timbre_torch.corpus.running.devices import choose_device
from timbre_torch.corpus.running.engines import torchrun
from timbre_torch.corpus.storage.journal import Journal

# The command with small tasks. Each process waits until both have one, so neither takes them all.
RANK = """
import os, pathlib, runpy, time
from timbre_torch.corpus.running import planning
from timbre_torch.corpus.running.worker import Worker
planning._TASK_FILES, compute = 4, Worker._compute
def together(*arguments):
    pathlib.Path("rank" + os.environ["RANK"]).touch()
    while not (os.path.exists("rank0") and os.path.exists("rank1")):
        time.sleep(0.05)
    return compute(*arguments)
Worker._compute = together
runpy.run_module("timbre_torch", run_name="__main__")
"""


@pytest.mark.slow
def test_two_torchrun_processes_finish_a_run_that_one_began(corpus, spy, environment):
    expected = tt.extract(corpus, **CHEAP).table
    arguments = ["extract", "sounds", "-o", "t.parquet", *CHEAP_FLAGS]
    spy.interrupt_after(1)
    assert command(*arguments) == 130
    Path("rank.py").write_text(RANK)
    run = subprocess.run(
        [*TORCHRUN, "rank.py", *arguments], env=environment, capture_output=True, timeout=600
    )
    assert run.returncode == 0, run.stderr.decode()
    assert run.stderr.count(b"wrote 12 rows") == run.stderr.count(b"with 4 of 12 done") == 1
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)


@pytest.fixture
def as_rank(monkeypatch):
    """Makes the command take itself for one of two processes, and returns their store."""
    store = torch.distributed.HashStore()

    def become(rank):
        for name, value in {"TORCHELASTIC_RUN_ID": 0, "WORLD_SIZE": 2, "LOCAL_RANK": rank}.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setattr(torch.distributed, "rendezvous", lambda _: iter([(store, rank, 2)]))
        return store

    return become


def test_a_writer_without_work_lets_the_others_go(corpus, as_rank):
    arguments = ["extract", corpus, "-o", "t.csv", *CHEAP_FLAGS, "--shard", "1/2"]
    assert command(*arguments) == 0
    store = as_rank(0)
    assert command(*arguments) == 0
    assert store.check(["timbre-torch/0/1/start"])  # or the next command would wait for ever
    as_rank(1)
    assert command(*arguments) == 0


def test_the_writer_takes_over_from_a_machine_that_has_gone(corpus, as_rank, monkeypatch, capsys):
    expected, store, work = tt.extract(corpus, **CHEAP).table, as_rank(0), torchrun.Team._work

    def after_another_took_a_task(*arguments):
        store.add("timbre-torch/0/1/claimed", 1)
        return work(*arguments)

    monkeypatch.setattr(torchrun.Team, "_work", after_another_took_a_task)
    monkeypatch.setattr(torchrun, "_PATIENCE_SECONDS", 0.2)
    assert command("extract", corpus, "-o", "t.parquet", *CHEAP_FLAGS) == 0
    assert "a process has fallen silent" in capsys.readouterr().err
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)


def test_torchrun_is_not_told_to_restart_for_one_bad_file(corpus, as_rank, capsys):
    (corpus / "0003.wav").write_bytes(b"")
    as_rank(0)
    assert command("extract", corpus, "-o", "t.csv", *CHEAP_FLAGS) == 0
    assert "wrote 11 rows to t.csv; 1 failed" in capsys.readouterr().err
    assert command("extract", corpus / "0003.wav", "-o", "none.csv", *CHEAP_FLAGS) == 1


def test_a_process_that_loses_the_store_says_so(corpus, as_rank, monkeypatch, capsys):
    def lost(_):
        raise torch.distributed.DistNetworkError("Connection reset by peer")

    as_rank(1)
    monkeypatch.setattr(torchrun.Team, "follow", lost)
    assert command("extract", corpus, "-o", "t.csv") == 1
    assert "lost touch with torchrun" in capsys.readouterr().err


def test_the_store_passes_only_our_own_messages():
    with pytest.raises(pickle.UnpicklingError, match="no message of timbre-torch"):
        torchrun._read(pickle.dumps(Path("x")))


def test_each_process_gets_a_device_of_its_own(monkeypatch):
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda **_: torch.device("cuda"))
    monkeypatch.setattr(torch.accelerator, "device_count", lambda: 2)
    assert [str(choose_device(None, place)) for place in range(3)] == ["cuda:0", "cuda:1", "cuda:0"]
    named = [str(choose_device(name, 1)) for name in ("cuda", "cuda:0", "cpu")]
    assert named == ["cuda:1", "cuda:0", "cpu"]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(corpus, environment, monkeypatch):
    make_corpus(corpus, 120, 0.05)
    expected, store, stored = tt.extract(corpus, **CHEAP).table, Journal.store, []

    def kill_midway(journal, report):
        stored.append(report)
        if len(stored) == 10:
            victim.kill()
        store(journal, report)

    monkeypatch.setattr(Journal, "store", kill_midway)
    with start_cluster() as cluster, worker_processes(cluster, 2, environment) as (victim, _):
        arguments = ["-o", "t.parquet", *CHEAP_FLAGS, "--scheduler", cluster.scheduler_address]
        assert command("extract", corpus, *arguments) == 0
        assert (victim.wait(), len(stored)) == (-9, 30)
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)


@pytest.mark.slow
def test_notes_are_found_under_torchrun_and_dask(corpus, environment):
    expected = tt.extract(corpus, notes=True, **CHEAP).table
    Path("rank.py").write_text(RANK)
    arguments = ["extract", "sounds", "-o", "t.parquet", "--notes", *CHEAP_FLAGS]
    subprocess.run([*TORCHRUN, "rank.py", *arguments], env=environment, check=True, timeout=600)
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)
    with start_cluster(threads=1) as cluster:
        result = tt.extract(corpus, notes=True, scheduler=cluster.scheduler_address, **CHEAP)
    assert_same_table(result.table, expected)


def test_a_file_that_kills_its_workers_costs_only_its_own_row(corpus, monkeypatch):
    from timbre_torch.corpus.running.engines.cluster import _Call

    call = _Call.__call__

    def deadly(self):
        if any("0005" in file.path for file in self.task.files):
            raise distributed.KilledWorker("task", SimpleNamespace(address="here"), 3)
        return call(self)

    monkeypatch.setattr(_Call, "__call__", deadly)
    with (
        start_cluster(threads=1) as cluster,
        pytest.warns(UserWarning, match="0005.wav: the workers that took it died"),
    ):
        result = tt.extract(corpus, **CHEAP, scheduler=cluster.scheduler_address)
    assert (result.table.num_rows, len(result.failures)) == (11, 1)


@pytest.mark.slow
def test_a_cluster_that_goes_away_costs_no_results(corpus, spy, capsys, monkeypatch):
    make_corpus(corpus, 60, 0.05)
    arguments, store = ["extract", corpus, "-o", "t.csv", *CHEAP_FLAGS], Journal.store

    def go_away(journal, report):
        store(journal, report)
        patch.setitem(dask.config.get("distributed.comm.timeouts"), "connect", "1s")
        cluster.close()

    with start_cluster(threads=1) as cluster, monkeypatch.context() as patch:
        patch.setattr(Journal, "store", go_away)
        assert command(*arguments, "--scheduler", cluster.scheduler_address) == 1
    assert "lost the scheduler" in capsys.readouterr().err
    spy.batches.clear()
    assert command(*arguments) == 0
    assert len(spy.files) == 56


@pytest.mark.slow
@pytest.mark.parametrize("error", [ModuleNotFoundError("no av"), ValueError("no cuda:7")])
def test_trouble_on_a_worker_is_told_plainly(corpus, monkeypatch, error):
    def broken(*_):
        raise error

    monkeypatch.setattr("timbre_torch.corpus.running.engines.cluster._worker", broken)
    with (
        start_cluster(threads=1) as cluster,
        pytest.raises(OSError, match=f"on the cluster.*{error}"),
    ):
        tt.extract(corpus, **CHEAP, scheduler=cluster.scheduler_address)


def test_an_empty_address_is_refused(corpus, capsys, monkeypatch):
    monkeypatch.setattr("timbre_torch.corpus.running.engines.cluster.Client", None)
    assert command("extract", corpus, "-o", "t.csv", "--scheduler", "") == 2
    assert "scheduler is empty" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer(corpus, capsys):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert command("extract", corpus, "-o", "t.csv", *CHEAP_FLAGS, "--scheduler", address) == 1
    assert f"cannot reach a Dask scheduler at {address}" in capsys.readouterr().err
