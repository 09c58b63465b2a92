"""When an analyser may do a stage's work itself, together with that of its neighbours."""

from torch import nn
from torch.nn.modules import module as every_module


def may_bypass(stage: nn.Module, kind: type[nn.Module]) -> bool:
    """Whether nobody would notice: the stage is the library's own `kind`, and has no hook."""
    hooks = (
        stage._forward_hooks,
        stage._forward_pre_hooks,
        stage._backward_hooks,
        stage._backward_pre_hooks,
        every_module._global_forward_hooks,
        every_module._global_forward_pre_hooks,
        every_module._global_backward_hooks,
        every_module._global_backward_pre_hooks,
    )
    return type(stage) is kind and "forward" not in stage.__dict__ and not any(map(len, hooks))
