"""The steps that turn a problem into a codebook: graphs, colorings, schemes and links."""
