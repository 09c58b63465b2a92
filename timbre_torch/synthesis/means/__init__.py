"""The physical changes that `steer` can make to a sound, each set by one number."""
