"""A catalogue reads alike in every format, and values match alike in every version of the model file."""

import json
import random

import pandas as pd
import pytest
from helpers import python

from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.core.data.side_tables import SideTable
from recbole_hetrofair.production.catalog.catalog import CatalogOptions, read_catalog
from recbole_hetrofair.production.serving.filter_columns import Arguments, FilterColumn

WORDS = ["red", "café", "mug", "men's", '12"', "R&D", "007", "水壶"]


def random_table(generator):
    def words(most):
        return generator.sample(WORDS, generator.randint(1, most))

    makers = {
        "title": lambda: "The " + " ".join(words(3)),
        "description": lambda: generator.choice(["<p>{}</p>\n<p>&amp; more</p>", "{}, too", "NULL"]).format(*words(1)),
        "brand": lambda: generator.choice(["Acme, Inc.", "Bolt", "007"]),
        "in_stock": lambda: generator.random() < 0.5,
        "price": lambda: generator.choice([9.9, 10.0, 0.00005, 1234.5]),
        "year": lambda: generator.choice([1999, 2024]),
        "tags": lambda: ", ".join(words(3)),
        "category": lambda: " > ".join(["Home", *generator.sample(["Mugs", "Lamps", "Sale"], 2)]),
        "features": lambda: words(3),
        "details": lambda: {"colour": generator.choice(WORDS), "weight": generator.choice([1.5, 2.0])},
    }
    return [
        {"id": f"{number:03}"} | {name: make() if generator.random() < 0.9 else None for name, make in makers.items()}
        for number in range(40)
    ]


def save_in_every_format(records, generator):
    frame = pd.DataFrame(records)
    frame.astype({"price": generator.choice(["float32", "float64"])}).to_parquet("items.parquet")
    with open("items.jsonl", "w") as file:
        file.writelines(json.dumps(record) + "\n" for record in records)
    spell = generator.choice([json.dumps, repr])
    flat = frame.map(lambda cell: spell(cell) if isinstance(cell, list | dict) else cell)
    flat.to_excel("items.xlsx", index=False)
    flat.to_csv("items.csv", index=False, float_format=generator.choice([None, "%.6f"]))
    return ["items.csv", "items.jsonl", "items.parquet", "items.xlsx"]


@pytest.mark.parametrize("seed", range(8))
def test_one_table_in_four_formats_gives_the_same_filters_and_text(seed):
    generator = random.Random(seed)
    records = random_table(generator)
    first, *others = (
        read_catalog(SideTable.of("catalog", path, ReadOptions(), {}), CatalogOptions())
        for path in save_in_every_format(records, generator)
    )
    assert first.filters["tags"] == [record["tags"].split(", ") if record["tags"] else [] for record in records]
    assert first.filters["features"] == [record["features"] or [] for record in records]
    assert {"brand", "in_stock", "price", "year", "category", "details.colour"} <= first.filters.keys()
    for other in others:
        assert other.filters == first.filters
        assert (other.item_ids, other.titles, other.texts) == (first.item_ids, first.titles, first.texts)


def test_values_that_version_2_stored_as_typed_keep_their_own_items():
    column = FilterColumn("price", {"9.90": 0, "9.9": 1, "True": 2, "4": 3, "4.5": 4}, whole_cells={}, whole_paths=None)
    assert [column.rows_of(text) for text in ("9.90", "9.9", "9.900", "true")] == [[0], [1], [0, 1], [2]]
    assert column.split_arguments(Arguments(["4,5"])) == ["4", "5"]


def test_matching_values_needs_no_library_that_is_slow_to_import():
    loaded = python("import sys, recbole_hetrofair.production.serving.filter_columns; print(*sys.modules)").split()
    assert not {"pandas", "pyarrow", "pydantic"} & set(loaded)
