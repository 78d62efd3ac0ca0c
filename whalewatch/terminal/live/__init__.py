"""The live table of `whalewatch watch`. It is a client of the service's REST API."""
