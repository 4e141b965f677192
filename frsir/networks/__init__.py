"""Contact networks: random graphs, given graphs, and their place in a scenario."""
