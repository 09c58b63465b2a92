"""The commands that write a series of sounds with an index."""
