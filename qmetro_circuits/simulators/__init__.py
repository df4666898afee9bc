"""What answers at once and for free: closed forms, Aer, and models of devices."""
