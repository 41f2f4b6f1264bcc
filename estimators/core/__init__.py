"""The estimation core, which knows no sensor."""
