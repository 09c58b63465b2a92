"""``python -m benchmarks [SET...]`` prints the comparisons of some sets, or of all."""

import importlib
import pkgutil
import sys

import benchmarks
from benchmarks.harness import report

if __name__ == "__main__":
    modules = {module.name for module in pkgutil.iter_modules(benchmarks.__path__)}
    sets = sorted(modules - {"__main__", "harness"})
    if unknown := set(sys.argv[1:]) - set(sets):
        sys.exit(f"no benchmark for {', '.join(unknown)}; choose from {', '.join(sets)}")
    chosen = [importlib.import_module(f"benchmarks.{name}") for name in sys.argv[1:] or sets]
    report([comparison for module in chosen for comparison in module.COMPARISONS])
