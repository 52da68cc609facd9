"""Starting or joining Ray without contacting any address that the user did not name."""

import logging
import os
import site
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.locate import dataset_digest, dataset_files
from recbole_hetrofair.core.runtime.processes import available_cores

_LOOPBACK_HOSTS = ("127.", "localhost:", "[::1]:")
_NICENESS = "RAY_worker_niceness"


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def loopback_environment(home: Path) -> dict[str, str]:
    """What Ray's processes need in their environment to stay on this machine. `home` must be a private folder."""
    # Without this file in its home, Ray asks cloud metadata addresses where it runs, even with statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    import_paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),  # where Windows looks
        "PYTHONUSERBASE": site.getuserbase(),  # `pip install --user` must outlive the change of home
        "PYTHONPATH": os.pathsep.join(import_paths),
        "RAY_USAGE_STATS_ENABLED": "0",
        # A head that `ray.init` did not start still reports that statistics are off. This is no address, so it cannot.
        "RAY_USAGE_STATS_REPORT_URL": "nowhere",
        # Otherwise Ray opens a socket toward a public DNS address to learn its own.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }


@contextmanager
def _loopback_only(on: bool) -> Iterator[None]:
    """Ray reads its variable once, at import, and the calling program may have imported it already."""
    from ray._private import ray_constants

    before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, not on
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before


@contextmanager
def ray_session(address: str | None = None, cpus: int | None = None) -> Iterator[None]:
    """A `with` block in which Ray runs. A Ray that the program has joined already is used as it is.

    Args:
        address: A cluster's. By default a private local Ray starts, which contacts no outside address.
        cpus: For a local Ray; by default all cores.

    Returns:
        The context manager.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    local = address in (None, "local")
    with ExitStack() as stack:
        variables = {"RAY_USAGE_STATS_ENABLED": "0"}
        if local:
            home = stack.enter_context(tempfile.TemporaryDirectory(prefix="hetrofair-ray-", ignore_cleanup_errors=True))
            variables = loopback_environment(Path(home))
            # Ray's workers would lower their priority by 15, and starve beside any other busy program.
            variables[_NICENESS] = os.environ.get(_NICENESS, "0")
        stack.enter_context(environment(variables))
        import ray

        stack.enter_context(_loopback_only(local or str(address).startswith(_LOOPBACK_HOSTS)))
        # Ray keeps its token for the life of the process, but each private home has one of its own.
        forget_token = ray._raylet.AuthenticationTokenLoader.instance().reset_cache  # type: ignore[attr-defined]
        forget_token()
        stack.callback(forget_token)
        stack.callback(ray.shutdown)
        quiet: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
        if local:
            ray.init("local", num_cpus=cpus or available_cores(), include_dashboard=False, **quiet)
        else:
            try:
                ray.init(address, **quiet)
            except (ConnectionError, ValueError, RuntimeError) as error:
                raise HetroFairError(f"Cannot join Ray at {address}: {error} Check --ray_address.") from error
        yield


@dataclass(frozen=True)
class PackedDataset:
    """A dataset's files, to travel through Ray's object store to nodes that do not have them."""

    folder: Path
    digest: str
    files: dict[str, bytes]

    @classmethod
    def of(cls, folder: Path) -> "PackedDataset":
        return cls(folder.absolute(), dataset_digest(folder), {p.name: p.read_bytes() for p in dataset_files(folder)})

    @contextmanager
    def data_path(self) -> Iterator[str]:
        if self.folder.is_dir() and dataset_digest(self.folder) == self.digest:
            yield str(self.folder.parent)
            return
        with tempfile.TemporaryDirectory(prefix="hetrofair-data-") as parent:
            Path(parent, self.folder.name).mkdir()
            for name, content in self.files.items():
                Path(parent, self.folder.name, name).write_bytes(content)
            yield parent
