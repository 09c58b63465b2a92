"""The direction of imports, and who may know how an operation runs."""

import ast
import re
from collections import Counter

import pytest

from tests.conftest import ROOT

PACKAGE = ROOT / "timbre_torch"
# A folder may import those on earlier lines, and the earlier ones on its own line.
LEVELS = """
    core dsp ops
    robust
    auditory toolbox cqt tract mps
    psychoacoustics
    notes features distance training
    synthesis corpus studies plot
    cli __main__
""".split()  # noqa: SIM905
MODELS = {"auditory", "toolbox", "cqt", "tract", "mps"}
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text("utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}


def imports(source):
    """The modules of the package that a source imports from, without the package's name."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            is_root = node.module == "timbre_torch"
            names = (
                [f"{node.module}.{one.name}" for one in node.names] if is_root else [node.module]
            )
        else:
            continue
        yield from (name.partition(".")[2] for name in names if name.startswith("timbre_torch"))


def wrong_imports(module, source):
    own = module.partition(".")[0]
    for target in imports(source):
        folder = target.partition(".")[0]
        points_down = folder not in LEVELS or LEVELS.index(folder) > LEVELS.index(own)
        reaches_into_ops = own != "ops" and target.startswith("ops.")
        if points_down or reaches_into_ops or (folder != own and {folder, own} <= MODELS):
            yield target


def test_imports_point_one_way():
    wrong = {module: list(wrong_imports(module, source)) for module, source in SOURCES.items()}
    assert {module: targets for module, targets in wrong.items() if targets} == {}


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("core.layer", "from timbre_torch import ops"),
        ("dsp.scales", "def late():\n    import timbre_torch.cqt.transform"),
        ("cqt.transform", "from timbre_torch.ops.running.tiles import split"),
        ("tract.model", "from timbre_torch.auditory.erblet import erblet"),
        ("corpus.settings", "from timbre_torch import TimbreFeatures"),
    ],
)
def test_a_wrong_import_is_seen(module, source):
    assert list(wrong_imports(module, source))


def test_only_ops_knows_of_tracing():
    """But for the one function that tells whether an input's values can be checked."""
    modes = re.compile(r"torch\.(compiler|jit|onnx|_C|fx)\b")
    knowing = {module for module, source in SOURCES.items() if modes.search(source)}
    assert {module for module in knowing if not module.startswith("ops.")} == {"core.checks"}


def test_no_folder_is_crowded():
    sizes = Counter(module.rpartition(".")[0] for module in SOURCES if "__" not in module)
    assert max(sizes.values()) <= 16, sizes.most_common(1)
