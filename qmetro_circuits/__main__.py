"""`python -m qmetro_circuits` is the `qmetro` command."""

from qmetro_circuits.cli import main

if __name__ == "__main__":
    main()
