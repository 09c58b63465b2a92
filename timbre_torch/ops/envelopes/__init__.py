"""Operations on the envelopes of channels, (item, channel, time)."""
