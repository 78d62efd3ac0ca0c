from tests.system.browser import browser, visit

__all__ = ["browser", "visit"]
