"""A device that computes on the CPU and has a GPU's manners.

Its tensors mix with no CPU tensor and give no numpy. It counts the waits and the copied bytes that a GPU would have.
It runs Triton's kernels in the interpreter, and it captures and replays, with all of Python's values frozen.
"""

import contextlib
import importlib.util
import sys
import warnings
from dataclasses import dataclass, field
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

aten = torch.ops.aten
# The one kind of device that needs no driver. These tensors hold real values all the same.
KIND = "meta"
MEMORY = 8 * 10**9
# As on a GPU, a copy may cross devices, and indices may be on the CPU.
CROSSING = {aten.copy_, aten._to_copy}
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
# The host needs the values of these operations' inputs, or the size of their result.
NEEDS_VALUES = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}


@dataclass
class Traffic:
    waits: list = field(default_factory=list)  # the operation of each
    bytes_to_host: int = 0
    bytes_to_device: int = 0
    replays: int = 0
    sync_debug_mode: object = 0
    capturing: object = None

    def wait(self, operation):
        if self.capturing:
            raise RuntimeError(f"{operation} is not permitted when stream is capturing")
        self.waits.append(str(operation))
        if self.sync_debug_mode == "warn":
            warnings.warn("called a synchronizing CUDA operation", stacklevel=1)


traffic = Traffic()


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
        return self.cpu().tolist()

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


def count_traffic(func, args, kwargs, ends_on_device):
    if func.overloadpacket in CROSSING:
        is_in_place = func.overloadpacket is aten.copy_
        source = args[1] if is_in_place else args[0]
        ends_on_device = isinstance(args[0], OnDevice) if is_in_place else ends_on_device
        if isinstance(source, OnDevice) == ends_on_device:
            return
        size = source._nnz() * source.element_size() if source.is_sparse else source.numel() * source.element_size()
        traffic.bytes_to_device += size * ends_on_device
        traffic.bytes_to_host += size * (not ends_on_device)
        does_not_block = kwargs.get("non_blocking") or (is_in_place and args[2:] == (True,))
        if not (ends_on_device and does_not_block):
            traffic.wait(func)
    elif func.overloadpacket in INDEXING:
        indices = [index for index in args[1] if index is not None]
        # A Python number that is assigned has to be copied there first.
        assigns_a_number = len(args) > 2 and not args[2].dim()
        if assigns_a_number or any(not isinstance(index, OnDevice) or index.dtype == torch.bool for index in indices):
            traffic.wait(func)
    elif NEEDS_VALUES.intersection(func.tags):
        traffic.wait(func)


class Graph:
    """As a CUDA graph: a capture changes no tensor and draws nothing, and a replay runs on the same tensors."""

    def capture_begin(self, pool=None, capture_error_mode="global"):
        self.calls, self.overwritten, self.generator_state = [], [], torch.get_rng_state()
        traffic.capturing = self

    def record(self, func, args, kwargs):
        written = [each.alias_info is not None and each.alias_info.is_write for each in func._schema.arguments]
        targets = tree_leaves([value for value, is_written in zip(args, written, strict=False) if is_written])
        self.overwritten += [(target, target.clone()) for target in targets]
        result = func(*args, **kwargs)
        if not func.is_view and torch.Tag.inplace_view not in func.tags:
            self.calls.append((lambda: func(*args, **kwargs), None if any(written) else result))
        return result

    def capture_end(self):
        traffic.capturing = None
        torch.set_rng_state(self.generator_state)
        for target, before in reversed(self.overwritten):
            target.copy_(before)

    def replay(self):
        traffic.replays += 1
        with _disable_current_modes():
            for call, outputs in self.calls:
                for output, value in zip(tree_leaves(outputs), tree_leaves(call()), strict=False):
                    if isinstance(output, torch.Tensor):
                        output.copy_(value)

    def pool(self):
        return id(self)


def held_values(values):
    return tree_map(lambda leaf: leaf.held if isinstance(leaf, OnDevice) else leaf, values)


def launching_on_held_values(run):
    def launch(kernel, *args, **kwargs):
        refuse_mixing(aten.add.Tensor, args, kwargs)
        args, kwargs = held_values((args, kwargs))
        with _disable_current_modes():
            run(kernel, *args, **kwargs)
        if traffic.capturing:
            traffic.capturing.calls.append((lambda: run(kernel, *args, **kwargs), None))

    return launch


def dispatch(func, args, kwargs):
    target = kwargs.get("device")
    has_device_input = any(isinstance(leaf, OnDevice) for leaf in tree_leaves((args, kwargs)))
    ends_on_device = has_device_input if target is None else torch.device(target).type == KIND
    if not has_device_input and not ends_on_device:
        return func(*args, **kwargs)
    refuse_mixing(func, args, kwargs)
    count_traffic(func, args, kwargs, ends_on_device)
    plain_args, plain_kwargs = held_values((args, kwargs))
    if target is not None:
        plain_kwargs["device"] = torch.device("cpu")
    if traffic.capturing:
        result = traffic.capturing.record(func, plain_args, plain_kwargs)
    else:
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
    """Catches what makes a tensor on the device from none."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return dispatch(func, args, kwargs or {})


def cuda_functions():
    """What the product and the benchmarks call in torch.cuda."""
    stream = mock.Mock()
    return {
        "CUDAGraph": Graph,
        "Stream": lambda device: stream,
        "current_stream": lambda device: stream,
        "stream": contextlib.nullcontext,
        "device": contextlib.nullcontext,
        "get_sync_debug_mode": lambda: traffic.sync_debug_mode,
        "set_sync_debug_mode": lambda mode: setattr(traffic, "sync_debug_mode", mode),
        "get_device_name": lambda device: "Stand-in GPU",
        "mem_get_info": lambda device: (MEMORY, MEMORY),
        **dict.fromkeys(["memory_allocated", "memory_reserved", "max_memory_allocated"], lambda device: 0),
        **dict.fromkeys(["synchronize", "reset_peak_memory_stats"], lambda device: None),
    }


@contextlib.contextmanager
def in_use(auto_takes_triton=False):
    """Within it a run picks the device, as it would a GPU. Yields the `Traffic`.

    The interpreter is slow, so by default only `backend="triton"` takes the kernels.
    """
    from recbole.config import Config

    from recbole_hetrofair.core.graph import backends
    from recbole_hetrofair.core.runtime import devices

    pick_device, start_autocast = Config._init_device, torch.autocast.__init__

    def autocast_as_on_the_cpu(self, device_type, **options):
        start_autocast(self, "cpu", **options)

    def pick_stand_in(config):
        pick_device(config)
        config.final_config_dict["device"] = torch.device(KIND if config.final_config_dict["use_gpu"] else "cpu")

    patches = [
        mock.patch.object(Config, "_init_device", pick_stand_in),
        mock.patch.object(devices, "is_gpu", lambda device: device.type == KIND),
        mock.patch.multiple(torch.cuda, **cuda_functions()),
        mock.patch.object(torch.Tensor, "pin_memory", lambda tensor: tensor),
        mock.patch.object(sys.modules["torch.optim.adam"], "_device_dtype_check_for_fused"),
        mock.patch.object(torch.autocast, "__init__", autocast_as_on_the_cpu),
    ]
    for module in (sys.modules["torch.optim.adam"], sys.modules["torch.optim.rmsprop"]):
        patches.append(mock.patch.object(module, "_get_capturable_supported_devices", return_value=[KIND]))
    if not auto_takes_triton:
        patches.append(mock.patch.object(backends, "triton_works", return_value=False))
    if importlib.util.find_spec("triton"):
        from triton.runtime.interpreter import InterpretedFunction

        patches.append(mock.patch.object(InterpretedFunction, "run", launching_on_held_values(InterpretedFunction.run)))
    backends.triton_works.cache_clear()
    traffic.__init__()
    with contextlib.ExitStack() as stack:
        for context in (*patches, warnings.catch_warnings(), Mode()):
            stack.enter_context(context)
        warnings.filterwarnings("ignore", ".*to a meta parameter")
        yield traffic
