from tests.support.transports import opened  # noqa: F401
