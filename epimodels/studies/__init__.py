"""One module a paper: its data, settings and published figures."""
