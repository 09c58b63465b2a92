"""Where the modules of earlier releases went. Pickles name them, and so may programs."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_ROOT = "timbre_torch."
# A released module or package, and the modules that hold its contents now, parted by spaces.
# A released name that changed has its own row. Rows are never removed.
OLD_PATHS = {
    "auditory.roughness.factors": "ops.envelopes.fluctuation",
    "auditory.roughness.intensity": "ops.envelopes.modulation",
    "auditory.roughness.measurement": "ops.envelopes.modulation",
    "core.arithmetic": "dsp.arithmetic ops core.precision",
    "core.blocks": "ops.filters.blocks",
    "core.cache": "ops.running.tables",
    "core.compression": "ops.envelopes.compression",
    "core.cutting": "ops.basic.cutting",
    "core.filtering": "ops.filters.bank ops.filters.plan",
    "core.folding": "ops.filters.folding",
    "core.fourier": "ops.basic.fourier",
    "core.level": "ops.envelopes.level",
    "core.modes": "ops.running.modes",
    "core.profiles": "dsp.interpolation ops.spectra.moments",
    "core.pullback": "ops.running.pullback",
    "core.scales": "dsp.scales",
    "core.short_filters": "ops.filters.direct",
    "core.tiles": "ops.running.tiles",
    "core.tones": "dsp.tones",
    "corpus.assembly": "corpus.storage.assembly",
    "corpus.atomic": "corpus.storage.atomic",
    "corpus.audio": "corpus.audio.loading",
    "corpus.batching": "corpus.audio.batching",
    "corpus.decoding": "corpus.audio.decoding",
    "corpus.devices": "corpus.running.devices",
    "corpus.discovery": "corpus.inputs.discovery",
    "corpus.engines": "corpus.running.engines",
    "corpus.frames": "corpus.storage.frames",
    "corpus.inputs": "corpus.inputs.entries",
    "corpus.journal": "corpus.storage.journal",
    "corpus.manifest": "corpus.inputs.manifest",
    "corpus.merging": "corpus.storage.merging",
    "corpus.messages": "corpus.running.messages",
    "corpus.output": "corpus.storage.output",
    "corpus.planning": "corpus.running.planning",
    "corpus.prefetch": "corpus.running.prefetch",
    "corpus.problem_files": "corpus.storage.problem_files",
    "corpus.run": "corpus.running.run",
    "corpus.segments": "corpus.audio.segments",
    "corpus.shards": "corpus.inputs.shards",
    "corpus.tables": "corpus.storage.tables",
    "corpus.tape": "corpus.audio.tape",
    "corpus.versions": "corpus.storage.versions",
    "corpus.worker": "corpus.running.worker",
    "mps.griffin_lim": "ops.spectra.griffin_lim mps.errors",
    "studies.arpeggios": "studies.stimuli.arpeggios",
    "studies.baselines": "studies.estimators.baselines",
    "studies.bayesian_network": "studies.estimators.bayesian_network",
    "studies.bubbles": "studies.papers.bubbles",
    "studies.classification": "studies.papers.classification",
    "studies.correlation_distances": "studies.statistics.correlation_distances",
    "studies.dissimilarity": "studies.papers.dissimilarity",
    "studies.feature_tables": "studies.data.feature_tables",
    "studies.groups": "studies.estimators.groups",
    "studies.listeners": "studies.papers.listeners",
    "studies.perceptual_space": "studies.papers.perceptual_space",
    "studies.prevalence": "studies.papers.prevalence",
    "studies.ratings": "studies.data.ratings",
    "studies.redundancy": "studies.papers.redundancy",
    "studies.scaling": "studies.statistics.scaling",
    "studies.signed_ranks": "studies.statistics.signed_ranks",
    "studies.similarity": "studies.papers.similarity",
    "studies.sounds": "studies.data.sounds",
    "studies.stimuli": "studies.stimuli.tones",
    "studies.subsets": "studies.papers.subsets",
    "studies.textures": "studies.papers.textures",
    "studies.vectorizer": "studies.estimators.vectorizer",
    "studies.waveforms": "studies.data.waveforms",
    "studies.weighted_knn": "studies.estimators.weighted_knn",
    "toolbox.contour": "toolbox.descriptors.contour",
    "toolbox.decisions": "dsp.decisions",
    "toolbox.direct": "ops.filters.banded",
    "toolbox.envelope": "toolbox.representations.envelope",
    "toolbox.erb": "toolbox.representations.erb",
    "toolbox.framed_signal": "toolbox.representations.framed_signal",
    "toolbox.framing": "toolbox.representations.framing",
    "toolbox.gammatone_bank": "ops.filters.gammatone",
    "toolbox.gammatone_bank:analytic_power": "ops:gammatone_power",
    "toolbox.harmonic": "toolbox.descriptors.harmonic",
    "toolbox.measures": "ops.spectra.descriptors",
    "toolbox.partials": "toolbox.pitch.partials",
    "toolbox.spectral": "toolbox.descriptors.spectral",
    "toolbox.statistics": "toolbox.descriptors.statistics",
    "toolbox.stft": "toolbox.representations.stft",
    "toolbox.stiff_string": "toolbox.pitch.stiff_string",
    "toolbox.swipe": "toolbox.pitch.swipe",
    "toolbox.temporal": "toolbox.descriptors.temporal",
    "toolbox.waveform": "toolbox.descriptors.waveform",
}


def moved_names(old_module: str) -> Callable[[str], object]:
    """The ``__getattr__`` of a module whose contents have moved."""
    path = old_module.removeprefix(_ROOT)

    def look_up(name: str) -> object:
        if renamed := OLD_PATHS.get(f"{path}:{name}"):
            home, _, new_name = renamed.partition(":")
            return getattr(importlib.import_module(_ROOT + home), new_name)
        for home in [] if name.startswith("__") else _homes(path):
            if hasattr(module := importlib.import_module(_ROOT + home), name):
                return getattr(module, name)
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")

    return look_up


def _homes(path: str) -> list[str]:
    if path in OLD_PATHS:
        return OLD_PATHS[path].split()
    package, _, module = path.rpartition(".")
    return [f"{home}.{module}" for home in OLD_PATHS.get(package, "").split()]


class _OldModules(MetaPathFinder, Loader):
    """Python asks it last, so only for a module that has no file."""

    def find_spec(self, fullname: str, *_: object) -> ModuleSpec | None:
        homes = _homes(fullname.removeprefix(_ROOT)) if fullname.startswith(_ROOT) else []
        new = importlib.util.find_spec(_ROOT + homes[0]) if homes else None
        if new is None:
            return None
        return ModuleSpec(fullname, self, is_package=new.submodule_search_locations is not None)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_names(module.__name__)


def install() -> None:
    sys.meta_path.append(_OldModules())
