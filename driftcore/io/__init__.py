"""Reading text, tables, YAML and images as people save them."""
