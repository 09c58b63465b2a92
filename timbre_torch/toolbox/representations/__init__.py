"""The inputs of the descriptors: envelope, frames and spectrograms (section II-B)."""
