"""Checks that span several keys, and what `ranloop check` says. A module has the name of its section.

Each may have `conflicts(config)` and `overview(config)`.
"""
