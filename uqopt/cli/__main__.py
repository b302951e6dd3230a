"""`python -m uqopt.cli`, for where the `uqopt` script is not on the path."""

from uqopt.cli import main

if __name__ == "__main__":
    main(prog_name="uqopt")
