"""The facts about containers that the decoders keep to themselves."""
