"""How `steer` looks for a sound, and how it judges one."""
