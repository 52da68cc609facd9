"""Texts as the vectors of a sentence-transformers encoder. They are kept, so that a text is encoded once."""

import hashlib
import importlib.util
import logging
import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PRIVATE_FOLDER, digest, slug
from recbole_hetrofair.core.common.progress import stage

logger = logging.getLogger(__name__)

_TEXTS_PER_STEP = 512


def check_installed() -> None:
    if importlib.util.find_spec("sentence_transformers") is None:
        raise HetroFairError(
            '--text_model needs sentence-transformers. Install the extra `text`: pip install ".[text]"'
        )


def _identity(encoder: Any) -> str:
    """A digest of what decides the vectors. A name or a folder may stand for other weights tomorrow."""
    import torch

    weights = hashlib.sha256()
    for tensor in encoder.state_dict().values():
        weights.update(tensor.cpu().contiguous().flatten().view(torch.uint8).numpy())
    # Its text form has the modules' settings, such as the pooling.
    return digest([weights.hexdigest(), str(encoder), encoder.max_seq_length])


def _open_store(model: str, encoder: Any) -> sqlite3.Connection:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hetrofair-text")
    schema = "CREATE TABLE IF NOT EXISTS vectors (text_hash BLOB PRIMARY KEY, vector BLOB, is_cut INTEGER)"
    try:
        folder.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
        store = sqlite3.connect(folder / f"{slug(Path(model).name)}-{_identity(encoder)}.sqlite", timeout=60)
        store.execute(schema)
    except (OSError, sqlite3.Error) as error:
        logger.warning("Cannot keep the encoder's vectors in %s (%s), so all texts are encoded anew.", folder, error)
        store = sqlite3.connect(":memory:")
        store.execute(schema)
    return store


def _load(model: str) -> Any:
    check_installed()
    from sentence_transformers import SentenceTransformer
    from transformers.utils import logging as library_logging

    library_logging.disable_progress_bar()
    try:
        return SentenceTransformer(model)
    except Exception as error:  # a download or a folder can fail in many ways
        reason = " ".join(str(error).split())[:200]
        raise HetroFairError(f"Cannot load the encoder {model}: {reason} Check --text_model.") from error


def _are_cut(encoder: Any, texts: list[str]) -> list[bool]:
    """Whether each text has more tokens than the encoder reads."""
    limit = encoder.max_seq_length
    if limit is None or not callable(encoder.tokenizer):  # an encoder of word vectors reads any length
        return [False] * len(texts)
    tokens = encoder.tokenizer(texts, truncation=True, max_length=limit + 1)["input_ids"]
    return [len(own) > limit for own in tokens]


def _encode_into(store: sqlite3.Connection, encoder: Any, texts: dict[bytes, str]) -> None:
    pending = sorted(texts, key=lambda key: len(texts[key]))  # texts of like length need little padding
    with tqdm(total=len(pending), desc="Encoding", unit=" texts", delay=1, leave=False, mininterval=2) as bar:
        for start in range(0, len(pending), _TEXTS_PER_STEP):
            keys = pending[start : start + _TEXTS_PER_STEP]
            batch = [texts[key] for key in keys]
            vectors = encoder.encode(batch, show_progress_bar=False).astype("<f4")
            rows = zip(keys, map(bytes, vectors), _are_cut(encoder, batch), strict=True)
            with store:
                store.executemany("REPLACE INTO vectors VALUES (?, ?, ?)", rows)
            bar.update(len(keys))


def encode(texts: Sequence[str], model: str) -> np.ndarray:
    """texts x features, centred and of length 1. An empty text gets zeros. At least one must have words."""
    keys = [hashlib.sha256(text.encode(errors="replace")).digest() for text in texts]
    has_text = np.array([bool(text.strip()) for text in texts])
    wanted = {key: text for key, text in zip(keys, texts, strict=True) if text.strip()}
    encoder = _load(model)
    with closing(_open_store(model, encoder)) as store:
        kept = {key for (key,) in store.execute("SELECT text_hash FROM vectors")}
        if missing := {key: text for key, text in wanted.items() if key not in kept}:
            stage(f"Encoding {len(missing)} texts with {model}")
            _encode_into(store, encoder, missing)
        found = {key: vector for key, vector in store.execute("SELECT text_hash, vector FROM vectors") if key in wanted}
        cut = {key for (key,) in store.execute("SELECT text_hash FROM vectors WHERE is_cut")}
    if cut_count := sum(key in cut for key in keys):
        logger.warning(
            "%d of %d texts are cut after the %d tokens that the encoder reads. Titles go first, and then the columns "
            "in the order of --text_columns.",
            *(cut_count, len(texts), encoder.max_seq_length),
        )
    rows = np.stack([np.frombuffer(found[key], "<f4") for key in keys if key in found])
    rows = rows - rows.mean(axis=0)
    vectors = np.zeros((len(texts), rows.shape[1]), np.float32)
    vectors[has_text] = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
    return vectors
