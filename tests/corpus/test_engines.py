"""Real torchrun processes and a real Dask cluster, all on 127.0.0.1."""

import os
import pickle
import signal
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet
import pytest
import torch

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, CHEAP_FLAGS, assert_same_table, command, make_corpus
from timbre_torch.corpus.devices import choose_device
from timbre_torch.corpus.engines import torchrun
from timbre_torch.corpus.journal import Journal

dask, distributed = map(pytest.importorskip, ("dask", "distributed"))

# The command with small tasks. Each process waits until both have one, so neither takes them all.
RANK = """
import os, pathlib, runpy, time
from timbre_torch.corpus import planning
from timbre_torch.corpus.worker import Worker
planning._TASK_FILES, compute = 4, Worker._compute
def together(*arguments):
    pathlib.Path("rank" + os.environ["RANK"]).touch()
    while not (os.path.exists("rank0") and os.path.exists("rank1")):
        time.sleep(0.05)
    return compute(*arguments)
Worker._compute = together
runpy.run_module("timbre_torch", run_name="__main__")
"""


def test_two_torchrun_processes_finish_a_run_that_one_began(corpus, spy, environment):
    expected = tt.extract(corpus, **CHEAP).table
    arguments = ["extract", "sounds", "-o", "t.parquet", *CHEAP_FLAGS]
    spy.interrupt_after(1)
    assert command(*arguments) == 130
    Path("rank.py").write_text(RANK)
    launcher = [sys.executable, "-m", "tests.corpus.loopback_torchrun", "--nproc-per-node", "2"]
    run = subprocess.run(
        [*launcher, "rank.py", *arguments], env=environment, capture_output=True, timeout=600
    )
    assert run.returncode == 0, run.stderr.decode()
    assert run.stderr.count(b"wrote 12 rows") == run.stderr.count(b"with 4 of 12 done") == 1
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)


def test_the_store_passes_only_our_own_messages():
    with pytest.raises(pickle.UnpicklingError, match="no message of timbre-torch"):
        torchrun._read(pickle.dumps(Path("x")))


def test_each_process_gets_a_device_of_its_own(monkeypatch):
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda **_: torch.device("cuda"))
    monkeypatch.setattr(torch.accelerator, "device_count", lambda: 2)
    assert [str(choose_device(None, place)) for place in range(3)] == ["cuda:0", "cuda:1", "cuda:0"]
    named = [str(choose_device(name, 1)) for name in ("cuda", "cuda:0", "cpu")]
    assert named == ["cuda:1", "cuda:0", "cpu"]


def start_cluster(threads=0):
    """A scheduler, with so many workers inside this process."""
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        processes=False,
        n_workers=threads,
        worker_dashboard_address=None,
    )


@pytest.fixture
def start_worker(environment):
    workers = []

    def start(cluster):
        program = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        program += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        program += ["--nthreads", "1", "--no-nanny", "--preload", "timbre_torch"]
        workers.append(subprocess.Popen(program, cwd="/", env=environment))
        return workers[-1]

    yield start
    for worker in workers:
        worker.kill()
        worker.wait()


def test_a_dask_cluster_that_loses_a_worker(corpus, start_worker, monkeypatch):
    make_corpus(corpus, 120, 0.05)
    expected, store, stored = tt.extract(corpus, **CHEAP).table, Journal.store, []

    def kill_midway(journal, report):
        stored.append(report)
        if len(stored) == 10:
            os.kill(victim.pid, signal.SIGKILL)
        store(journal, report)

    monkeypatch.setattr(Journal, "store", kill_midway)
    with start_cluster() as cluster:
        victim, _ = (start_worker(cluster) for _ in range(2))
        with distributed.Client(cluster) as client:
            client.wait_for_workers(2, timeout=600)
        arguments = ["-o", "t.parquet", *CHEAP_FLAGS, "--scheduler", cluster.scheduler_address]
        assert command("extract", corpus, *arguments) == 0
    assert (victim.wait(), len(stored)) == (-9, 30)
    assert_same_table(pyarrow.parquet.read_table("t.parquet"), expected)


def test_a_file_that_kills_its_workers_costs_only_its_own_row(corpus, monkeypatch):
    from timbre_torch.corpus.engines.cluster import _Call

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


@pytest.mark.parametrize("error", [ModuleNotFoundError("no av"), ValueError("no cuda:7")])
def test_trouble_on_a_worker_is_told_plainly(corpus, monkeypatch, error):
    def broken(*_):
        raise error

    monkeypatch.setattr("timbre_torch.corpus.engines.cluster._worker", broken)
    with (
        start_cluster(threads=1) as cluster,
        pytest.raises(OSError, match=f"on the cluster.*{error}"),
    ):
        tt.extract(corpus, **CHEAP, scheduler=cluster.scheduler_address)


def test_a_scheduler_that_does_not_answer(corpus, capsys):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert command("extract", corpus, "-o", "t.csv", *CHEAP_FLAGS, "--scheduler", address) == 1
    assert f"cannot reach a Dask scheduler at {address}" in capsys.readouterr().err
