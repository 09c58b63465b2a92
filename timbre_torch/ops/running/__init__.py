"""How an operation runs: in tiles, from remembered tables, and under which kind of call."""
