"""Bringing over a checkpoint that RecBole alone wrote. This is the only code that unpickles one."""

import logging
from pathlib import Path

import torch

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, check_writable
from recbole_hetrofair.training import checkpoints

logger = logging.getLogger(__name__)


def import_checkpoint(
    checkpoint: PathLike, output: PathLike, allow_pickle: bool = False, data_path: PathLike | None = None
) -> Path:
    """Unpickle a checkpoint that RecBole alone wrote, and write it again in our format.

    Args:
        checkpoint: RecBole's file.
        output: The new file, which must not exist yet.
        allow_pickle: Must be True: unpickling runs any code that the file holds.
        data_path: The folder that holds its dataset's folder, if that has moved.

    Returns:
        The new file's path.
    """
    if not Path(checkpoint).is_file():
        raise HetroFairError(f"There is no checkpoint at {checkpoint}. Check the path.")
    if allow_pickle is not True:
        raise HetroFairError(
            f"Importing {checkpoint} will unpickle it, which runs any code that it holds. "
            "If you trust the file, add --allow_pickle."
        )
    if check_writable(output).exists():
        raise HetroFairError(f"{output} already exists, and is left as it is. Choose another --output.")
    logger.warning("Unpickling %s, as --allow_pickle permits.", checkpoint)
    try:
        content = torch.load(checkpoint, map_location="cpu", weights_only=False)
        config, _ = content.pop("config"), content["state_dict"]
        dataset = config.final_config_dict["dataset"]
    except Exception as error:  # unpickling can fail in any way
        raise HetroFairError(
            f"{checkpoint} is no checkpoint of RecBole alone, or needs a class that is not installed "
            f"({type(error).__name__}: {error}). Ours need no import."
        ) from error
    if data_path is not None:
        config["data_path"] = str(Path(data_path, dataset))
    checkpoints.write_checkpoint(output, config, content)
    return Path(output)
