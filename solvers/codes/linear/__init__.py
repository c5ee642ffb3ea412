"""Linear codes, after Körner and Marton: the receiver adds syndromes and decodes the sum."""
