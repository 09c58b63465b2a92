"""The descriptors and their statistics (section III)."""
