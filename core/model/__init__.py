"""Problems, graphs and colorings: the data that passes between the stages."""
