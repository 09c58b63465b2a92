"""Choosing the device to compute on."""

import torch


def choose_device(device: str | torch.device | None, place: int | None = None) -> torch.device:
    """The named device, if it is present. By default an accelerator, or else the CPU.

    Processes that share a machine give their `place` on it, and each gets an accelerator of its own
    as far as they go round.
    """
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    count = 0 if accelerator is None else torch.accelerator.device_count()
    present = ["cpu"]
    if accelerator is not None:
        present += [accelerator.type, *(f"{accelerator.type}:{i}" for i in range(count))]
    if device is not None and str(device) not in present:
        raise ValueError(f"device {str(device)!r} is not present; choose from {', '.join(present)}")
    chosen = torch.device(device or accelerator or "cpu")
    if place is None or chosen.type == "cpu" or chosen.index is not None:
        return chosen
    return torch.device(chosen.type, place % count)
