"""Choosing the device to compute on."""

import torch


def choose_device(device: str | torch.device | None) -> torch.device:
    """The named device, if it is present. By default an accelerator, or else the CPU."""
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    if device is None:
        return accelerator or torch.device("cpu")
    present = ["cpu"]
    if accelerator is not None:
        indexed = (f"{accelerator.type}:{i}" for i in range(torch.accelerator.device_count()))
        present += [accelerator.type, *indexed]
    if str(device) not in present:
        raise ValueError(f"device {str(device)!r} is not present; choose from {', '.join(present)}")
    return torch.device(device)
