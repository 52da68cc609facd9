"""Parquet files and DataFrames."""

import itertools
import shutil
import tempfile
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from tqdm import tqdm

from recbole_hetrofair.data.readers import columns
from recbole_hetrofair.data.readers.source import Origin, Records, Source
from recbole_hetrofair.errors import HetroFairError


def read_frame(origin: Origin, frame: pd.DataFrame, roles: Sequence[str]) -> Records:
    kept = frame.iloc[:, columns.find_all(origin, list(frame.columns), roles)]
    return enumerate(kept.itertuples(index=False, name=None), 1)


def read_parquet(source: Source, roles: Sequence[str]) -> Records:
    source.unit = "row"
    with source.open() as (stream, raw), tempfile.TemporaryFile() as unpacked:
        if stream is not raw:  # Parquet is read from its end, which gzip cannot seek to
            shutil.copyfileobj(stream, unpacked)
        try:
            file = pq.ParquetFile(raw if stream is raw else unpacked)
            names = [
                file.schema_arrow.names[place] for place in columns.find_all(source, file.schema_arrow.names, roles)
            ]
            numbers = itertools.count(1)
            with tqdm(desc=source.path.name, total=file.metadata.num_rows, unit=" rows", delay=2) as bar:
                for batch in file.iter_batches(columns=names):
                    for cells in zip(*(batch[name].to_pylist() for name in names), strict=True):
                        yield next(numbers), cells
                    bar.update(len(batch))
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise HetroFairError(f"{source.name} is not a whole Parquet file. Get a whole copy.") from error
