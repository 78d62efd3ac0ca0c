"""`python -m whalewatch` is the `whalewatch` command."""

from whalewatch.cli import launch

if __name__ == "__main__":
    launch()
