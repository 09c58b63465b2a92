"""Label files: the stretches of one recording, as Audacity and Sonic Visualiser save them."""
