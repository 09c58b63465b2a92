"""A perceptual distance between sounds, which is also a loss."""
