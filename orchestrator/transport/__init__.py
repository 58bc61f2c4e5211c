"""The ZeroMQ socket that agents connect to, and its authentication."""
