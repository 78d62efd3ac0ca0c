"""The cache bank: a table of fingerprints that stores no key. `docs/cache.md` specifies it."""
