"""Mathematics on arrays. Private to ewcg, and imports nothing else of it."""
