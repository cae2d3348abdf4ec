"""`python -m qiskit_hamlearn` is the `hamlearn` command."""

from .cli.main import main

if __name__ == "__main__":
    main()
