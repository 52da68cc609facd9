"""The bipartite graph and its operators. Nothing here knows of RecBole."""
