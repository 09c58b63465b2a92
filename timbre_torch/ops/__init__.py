"""The heavy operations."""
