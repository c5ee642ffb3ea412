"""Small packets that decode alone, over the plain classes of any one-way design."""
