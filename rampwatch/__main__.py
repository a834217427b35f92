"""``python -m rampwatch``."""

from rampwatch.cli import main

if __name__ == "__main__":
    main()
