"""What a round is: its plan, the apparatus that runs it, and its counts."""
