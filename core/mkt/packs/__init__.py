"""The plugin system: hook specifications, `Rule` and `Pack`, discovery, slots, and the calls through pluggy."""
