"""The commands, grouped as in the help. `cli/app.py` lists them."""
