"""Parquet files and DataFrames."""

import io
import itertools
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from tqdm import tqdm

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.source import Origin, Records, Source


def read_frame(origin: Origin, frame: pd.DataFrame, roles: Sequence[str]) -> Records:
    kept = frame.iloc[:, columns.find_all(origin, list(frame.columns), roles)]
    origin.account.read = len(frame)
    return enumerate(kept.itertuples(index=False, name=None), 1)


def read_parquet(source: Source, roles: Sequence[str]) -> Records:
    source.unit = "row"
    with source.part.open() as stream, ExitStack() as stack:
        if type(stream) is not io.BufferedReader:  # Parquet is read from its end, which is slow to reach when packed
            shutil.copyfileobj(stream, unpacked := stack.enter_context(tempfile.TemporaryFile()))
            stream = unpacked
        try:
            file = pq.ParquetFile(stream)
            constants = {
                key: value for key, value in source.part.partition.items() if key not in file.schema_arrow.names
            }
            known = [*file.schema_arrow.names, *constants]
            names = [known[place] for place in columns.find_all(source, known, roles)]
            with tqdm(desc=source.name[-40:], total=file.metadata.num_rows, unit=" rows", delay=2) as bar:
                for batch in file.iter_batches(columns=[name for name in names if name not in constants]):
                    cells = [[constants[n]] * len(batch) if n in constants else batch[n].to_pylist() for n in names]
                    yield from zip(itertools.count(source.account.read + 1), zip(*cells, strict=True))
                    source.account.read += len(batch)
                    bar.update(len(batch))
        except HetroFairError:
            raise
        except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
            raise HetroFairError(f"{source.name} is not a whole Parquet file. Get a whole copy.") from error
