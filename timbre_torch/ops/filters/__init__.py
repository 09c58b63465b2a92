"""Filter banks and convolutions."""
