"""Readings from tables with named columns, as people and loggers save them."""
