"""A perceptual distance between sounds, and a loss for sounds that should line up."""
