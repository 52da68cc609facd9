"""How a model's scores pass through the terms and prices of core/reranking."""
