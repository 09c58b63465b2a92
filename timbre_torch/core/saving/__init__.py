"""What a layer remembers so that it can be saved: its options, and what its weights mean."""
