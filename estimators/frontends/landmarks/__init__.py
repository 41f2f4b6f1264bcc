"""The landmark front end: data association, landmark management and loop closure."""
