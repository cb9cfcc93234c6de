class ColdspinError(Exception):
    """The base of every error that coldspin raises on purpose. Its message names the cause."""
