import pytest

from tests.conftest import child_environment
from tests.corpus.helpers import make_corpus
from timbre_torch.corpus.running import planning
from timbre_torch.corpus.running.worker import Worker


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    """Twelve notes in three tasks, in the folder ``sounds`` of the current one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(planning, "_TASK_FILES", 4)
    return make_corpus(tmp_path / "sounds", 12).relative_to(tmp_path)


class Spy:
    """Notes what the model is given, and calls `hook` before each batch."""

    def __init__(self):
        self.batches, self.hook = [], lambda: None

    def interrupt_after(self, batches):
        def hook():
            if len(self.batches) == batches:
                self.hook = lambda: None
                self.batches.clear()
                raise KeyboardInterrupt

        self.batches.clear()
        self.hook = hook

    @property
    def files(self):
        return sorted(clip.file.path[-8:-4] for batch in self.batches for clip in batch)


@pytest.fixture
def spy(monkeypatch):
    compute, spy = Worker._compute, Spy()

    def watched(self, clips):
        spy.hook()
        spy.batches.append(clips)
        return compute(self, clips)

    monkeypatch.setattr(Worker, "_compute", watched)
    return spy


@pytest.fixture
def environment():
    return child_environment()
