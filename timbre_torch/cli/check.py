"""``timbre-torch check``."""

import argparse

from timbre_torch.cli.outcome import say
from timbre_torch.cli.status import Status
from timbre_torch.core.defaults import DEFAULT_SAMPLE_RATE, SET_NAMES

_ROW = "{:24}{:>9}{:>11}{:>10}{:>15}{:>10}  {}"


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "check",
        help="test that a device gives the right results, and how fast",
        description="Run every analyser on a device, forward and backward, and compare it with "
        "the CPU in float64. Print the errors, the speed and the memory.",
        epilog="The exit status is 0 if all agree, 1 if any differs or fails to run, and 2 for a "
        "bad option or an absent device.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("--device", help="such as cpu, cuda, cuda:1 or mps (default: the best present)")
    add(
        "--sets",
        type=lambda text: [name.strip() for name in text.split(",")],
        action="extend",
        metavar="SET,...",
        help=f"only the analysers of these sets, from: {', '.join(SET_NAMES)}",
    )
    add(
        "--sample-rate",
        type=int,
        default=DEFAULT_SAMPLE_RATE,
        metavar="HZ",
        help="of the test sounds (default: %(default)s)",
    )
    add("--batch", type=int, default=4, metavar="N", help="sounds to time at once (default: 4)")
    add("--seconds", type=float, default=3.0, help="the length of each of those (default: 3)")


def run(options: argparse.Namespace) -> Status:
    import torch

    from timbre_torch.cli.checking import agreement, costs, subjects
    from timbre_torch.core.checks import check_count, check_range
    from timbre_torch.corpus.running.devices import choose_device

    device, rate = choose_device(options.device), options.sample_rate
    items = check_count("--batch", options.batch, 1, 4096)
    seconds = check_range("--seconds", options.seconds, 0.01, 600)
    chosen = subjects.choose(options.sets, rate)
    name = f" ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else ""
    print(f"{device}{name} in float32 against the CPU in float64, with torch {torch.__version__}")
    print(f"Errors may reach {agreement.VALUES:g} in values, {agreement.GRADIENTS:g} in gradients.")
    print(f"Speeds are in times real time, for {items} sounds of {seconds:g} s.\n")
    print(_ROW.format("", "values", "gradients", "forward", "with backward", "memory", "").rstrip())
    faults = []
    for subject in chosen:
        cells = ["-"] * 5
        try:
            errors = agreement.compare(subject, rate, device)
            cells[:2], fault = (f"{errors.values:.1e}", f"{errors.gradients:.1e}"), errors.fault
            cost = costs.measure(subject, (items, round(seconds * rate)), device)
            speeds = (f"{items * seconds / one:.1f}" for one in (cost.forward, cost.both))
            cells[2:] = *speeds, "-" if cost.memory is None else f"{cost.memory / 1e6:.0f} MB"
        except (RuntimeError, TypeError) as error:  # an operator or a type that the device lacks
            fault = f"{type(error).__name__}: {error}"
        print(_ROW.format(subject.name, *cells, "FAILED" if fault else "ok"), flush=True)
        faults += [f"{subject.name}: {fault}"] if fault else []
    for fault in faults:
        say(f"timbre-torch: error: {fault}")
    return Status.FAILURE if faults else Status.SUCCESS
