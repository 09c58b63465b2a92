"""Print the tables of docs/speed.md."""

import argparse
import importlib
import platform

import torch

from benchmarks import comparison, costs

SETS = ("front_end", "auditory", "toolbox", "cqt", "tract", "mps", "psychoacoustics", "loss")
PARTS = (*SETS, "streams", "costs", "operators")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--device", default="cpu", help="such as cuda (default: %(default)s)")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no benchmark for {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    try:
        device = torch.empty(1, device=arguments.device).device
    except (RuntimeError, AssertionError) as error:
        parser.error(f"--device {arguments.device} cannot be used: {str(error).splitlines()[0]}")

    hardware = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    print(f"{hardware}, {platform.platform()}, PyTorch {torch.__version__}")
    if sets := [importlib.import_module(f"benchmarks.{name}") for name in parts if name in SETS]:
        comparison.report((one for module in sets for one in module.COMPARISONS), device)
    if "streams" in parts:
        importlib.import_module("benchmarks.front_end").report_streams(device)
    if "costs" in parts:
        costs.report(device)
    if "operators" in parts:
        costs.report_gpu_work()


if __name__ == "__main__":
    main()
