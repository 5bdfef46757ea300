"""Run the command line as ``python -m sso_tune``."""

from sso_tune._cli.commands import main

if __name__ == "__main__":
    main()
