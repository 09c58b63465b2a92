"""From the bytes of a file to a stream of samples."""
