"""Slepian-Wolf codes: symbols are sent as syndromes and decoded with a context.

Levels. Each color has a label of ⌈log₂ K⌉ bits, for K colors. Each bit of the label is a
*level* with its own binary polar code, decoded given the context and the levels before it. Labels
are chosen to bring each level's entropy near 0 or 1, where polar codes waste least.

Construction. The encoder sends those bits of a level's polar transform that the decoder could
not guess. Density evolution finds them, in integers, for the frame's exact length, so nothing is
padded to a power of two. Symbols are shuffled first, which spreads bursts evenly.

Decoding is successive cancellation. If the result does not match the level's 16-bit tag, up to
63 further passes invert the most doubtful decisions. A separate 40-bit check of the whole frame
plays no part in that search.

Entropy coding replaces the syndrome when the context tells almost nothing, as for the first
source without side information, and when a piece is so short that the syndrome would be longer.
It cannot fail, and has no frames.

Problems with samples. Each design row also lends mass to the neighboring colors and contexts,
and every context gives some to all colors. The amounts are tuned on six stretches of the rows, each
held out in turn. The code is sized for the held-out cross entropy plus twice its standard deviation
between stretches.
"""
