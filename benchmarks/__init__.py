"""Speed and memory, each beside its budget or a floor measured in the same run: `make bench`."""
