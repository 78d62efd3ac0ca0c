"""Finding the smallest bank that meets a goal on given traffic."""
