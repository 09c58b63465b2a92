"""The pitch of each frame, and the partials above it (section II-B4)."""
