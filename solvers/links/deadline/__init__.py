"""The link that reports each change within a set number of rows.

docs/formats/deadline.md specifies its bytes.
"""
