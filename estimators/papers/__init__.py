"""The five methods as published. They stay outside the core's policies."""
