"""A catalogue with its texts as vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from recbole_hetrofair.core.data.providers import Providers
from recbole_hetrofair.production.catalog import encoder
from recbole_hetrofair.production.catalog.catalog import Catalog, CatalogOptions
from recbole_hetrofair.production.catalog.words import tf_idf

if TYPE_CHECKING:
    from recbole_hetrofair.core.graph.text_neighbours import TextVectors


@dataclass(frozen=True)
class ItemTexts:
    catalog: Catalog
    options: CatalogOptions
    vectors: TextVectors

    @classmethod
    def read(cls, catalog: Catalog, options: CatalogOptions) -> ItemTexts:
        from recbole_hetrofair.core.graph.text_neighbours import TextVectors  # its kernels are slow to import

        encoded = None
        if options.text_model is not None and any(map(str.strip, catalog.texts)):
            encoded = encoder.encode(catalog.texts, options.text_model)
        return cls(catalog, options, TextVectors(tf_idf(catalog.texts), encoded))

    @property
    def has_text(self) -> bool:
        return self.vectors.words.nnz > 0 or self.vectors.encoded is not None

    @property
    def listable_ids(self) -> list[str] | None:
        """The only items that lists may hold; None if they may hold any."""
        return self.catalog.item_ids if self.options.only_catalog else None

    def provider_names(self, item_ids: Sequence[str]) -> list[str]:
        """Return each item's provider, or "" if it has none."""
        column = self.options.provider_column
        assert column is not None
        names = self.catalog.provider_names.get(column)
        if names is None:  # a refresh has named the column, and has only the stored catalogue
            names = [values[0] if values else "" for values in self.catalog.filter_column(column)]
        return [names[row] if row >= 0 else "" for row in self.catalog.rows_of(item_ids)]

    def providers(self, item_ids: Sequence[str], popularity: np.ndarray) -> Providers:
        """`item_ids` are those of item 1, 2, ..., and `popularity` has the padding too."""
        return Providers.of(["", *self.provider_names(item_ids)], popularity)

    def of(self, item_ids: Sequence[str]) -> TextVectors:
        """A row for each of these, with zeros for one that the catalogue lacks."""
        return self.vectors.take(np.array(self.catalog.rows_of(item_ids), np.intp))
