"""The link with a deadline. docs/formats/deadline.md specifies its bytes."""
