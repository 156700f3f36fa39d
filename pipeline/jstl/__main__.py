"""`python -m jstl`, which is how a submitted job starts the driver."""

from jstl.cli.main import start

if __name__ == "__main__":
    start()
