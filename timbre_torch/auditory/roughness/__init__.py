"""The roughness stage (section II-C): measure how each channel fluctuates, then apply a rule."""
