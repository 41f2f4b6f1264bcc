"""Output for people: the terminal, the HTML report and the viewer."""
