"""Short-time spectra, and what is measured on them."""
