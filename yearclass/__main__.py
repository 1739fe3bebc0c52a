"""`python -m yearclass`."""

from yearclass.cli import main

main()
