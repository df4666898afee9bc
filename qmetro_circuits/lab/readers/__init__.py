"""A round's counts, from each format in which labs save them."""
