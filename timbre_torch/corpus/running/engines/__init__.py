"""Where the worker runs: in this process, under torchrun, or on a Dask cluster."""

from functools import partial
from importlib.util import find_spec

import torch

from timbre_torch.corpus.running.devices import choose_device
from timbre_torch.corpus.running.messages import Engine
from timbre_torch.corpus.running.worker import Worker


def choose_engine(device: str | torch.device | None, scheduler: str | None) -> Engine:
    if scheduler is None:
        chosen = choose_device(device)
        return lambda settings, tasks: Worker(settings, chosen).run(tasks)
    if not scheduler.strip():
        raise ValueError("scheduler is empty; give its address, such as tcp://127.0.0.1:8786")
    if find_spec("distributed") is None:
        raise ValueError(
            "scheduler needs Dask; install it with: pip install 'timbre-torch[cluster]'"
        )
    from timbre_torch.corpus.running.engines.cluster import run_on_cluster

    return partial(run_on_cluster, scheduler, None if device is None else str(device))
