"""Codes and protocols that turn symbols into bytes, and bytes back into symbols."""
