"""The steps of Zwicker's loudness (ISO 532-1)."""
