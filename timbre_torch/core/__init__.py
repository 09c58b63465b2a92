"""What all models share. Internal: the public names are those of ``timbre_torch``."""
