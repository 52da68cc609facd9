"""A device that computes on the CPU and has a GPU's manners: its tensors mix with no CPU tensor and give no numpy."""

import contextlib
import sys
import warnings
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

aten = torch.ops.aten
# The one kind of device that needs no driver. These tensors hold real values all the same.
KIND = "meta"
MEMORY = 8 * 10**9
# As on a GPU, a copy may cross devices, and indices may be on the CPU.
CROSSING = {aten.copy_, aten._to_copy}
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        strides = {} if held.is_sparse else {"strides": held.stride(), "storage_offset": held.storage_offset()}
        tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, dtype=held.dtype, device=KIND, **strides)
        tensor.held = held
        return tensor

    def __repr__(self):
        return f"OnDevice({self.held!r})"

    def tolist(self):
        return self.held.tolist()

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return dispatch(func, args, kwargs or {})


def refuse_mixing(func, args, kwargs):
    if func.overloadpacket in CROSSING:
        return
    if func.overloadpacket in INDEXING and isinstance(args[0], OnDevice):
        args = args[:1] + args[2:]
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    on_cpu = [tensor for tensor in tensors if not isinstance(tensor, OnDevice) and tensor.dim()]
    if on_cpu and any(isinstance(tensor, OnDevice) for tensor in tensors):
        raise RuntimeError(f"Expected all tensors to be on the same device, in {func}")


def dispatch(func, args, kwargs):
    target = kwargs.get("device")
    has_device_input = any(isinstance(leaf, OnDevice) for leaf in tree_leaves((args, kwargs)))
    ends_on_device = has_device_input if target is None else torch.device(target).type == KIND
    if not has_device_input and not ends_on_device:
        return func(*args, **kwargs)
    refuse_mixing(func, args, kwargs)
    plain_args, plain_kwargs = tree_map(lambda leaf: leaf.held if isinstance(leaf, OnDevice) else leaf, (args, kwargs))
    if target is not None:
        plain_kwargs["device"] = torch.device("cpu")
    result = func(*plain_args, **plain_kwargs)
    if func.overloadpacket is aten.copy_:
        return args[0]
    if not ends_on_device:
        return result
    if isinstance(result, torch.Tensor) and result.is_sparse and func.overloadpacket not in CROSSING:
        result = result.to_dense()  # autograd cannot see that a wrapped gradient is sparse
    wrapped = tree_map(lambda leaf: OnDevice(leaf) if isinstance(leaf, torch.Tensor) else leaf, result)
    if func._schema.is_mutable and result is not None:
        return return_and_correct_aliasing(func, args, kwargs, wrapped)
    return wrapped


class Mode(TorchDispatchMode):
    """Catches what makes a tensor on the device from none, and counts the operations there."""

    operations = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = dispatch(func, args, kwargs or {})
        self.operations += any(isinstance(leaf, OnDevice) for leaf in tree_leaves((args, result)))
        return result


@contextlib.contextmanager
def in_use():
    """Within it RecBole picks the device, as it would a GPU. Yields the mode, which counts operations."""
    from recbole.config import Config

    from recbole_hetrofair.graph import chunked

    pick_device, start_autocast = Config._init_device, torch.autocast.__init__

    def autocast_as_on_the_cpu(self, device_type, **options):
        start_autocast(self, "cpu", **options)

    def pick_stand_in(config):
        pick_device(config)
        if config.final_config_dict["use_gpu"]:
            config.final_config_dict["device"] = torch.device(KIND)

    with (
        mock.patch.object(Config, "_init_device", pick_stand_in),
        mock.patch.object(chunked, "device_memory", lambda device: MEMORY if device.type == KIND else None),
        mock.patch.object(sys.modules["torch.optim.adam"], "_device_dtype_check_for_fused"),
        mock.patch.object(torch.autocast, "__init__", autocast_as_on_the_cpu),
        warnings.catch_warnings(),
        Mode() as mode,
    ):
        warnings.filterwarnings("ignore", ".*to a meta parameter")
        yield mode
