"""`python -m controller.cli` is `chase-ems`."""

from controller.cli.main import main

if __name__ == "__main__":
    main()
