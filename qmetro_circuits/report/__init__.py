"""Tables, plots and pages, made from saved runs alone."""
