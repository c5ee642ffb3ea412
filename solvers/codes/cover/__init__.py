"""Cover coding: send any class that holds each symbol, at a rate near the graph entropy."""
