"""The limits of compression: graph entropies and rate-distortion functions.

Graph entropy.

1. Twins, which are vertices with the same neighbors, are merged. A graph that is disconnected, or
   whose complement is, is split. This alone solves the complete multipartite graphs that full
   support gives.
2. If the maximal independent sets are few, all are listed. Otherwise a tabu search generates them,
   and branch and bound looks for one that it missed.
3. An interior-point method finds q, or multiplicative updates do when the graph is large.
   `class_distribution` does this step alone, for classes that you supply.

Any positive vertex weights w certify Σ p·log₂(w/p) − log₂ max w(S), with the maximum over
independent sets S or any upper bound on it. A second certificate is H(X) minus an achievable
entropy of the complement graph, which is tight for perfect graphs.

The gap closes to 10⁻⁷ on small graphs. It stays open where branch and bound cannot finish, which
starts at about a hundred vertices for graphs that do not split.

Conditional graph entropy.

Complete multipartite graphs have the closed form H(part | Y). Other graphs are split into the
components of their complement. Twins are not merged, because they may depend on Y differently.

- If the maximal independent sets are few enough to list, alternating minimization with momentum
  finds the channel. The objective's tangent plane at that channel gives the lower bound.
- Otherwise the same method runs on sets that are generated from Körner's classes. The lower bound
  is then the larger of Σ p(y)·H(G, X | Y = y) and H(G, X) − I(X; Y).

In the second case the gap closes only if one of those two relaxations is tight.

Rate and distortion.

Reverse water-filling gives each value of Y a level, all with one slope, which Newton's method
finds. The result is the value of a feasible dual solution, so it is a lower bound at any accuracy.
It is H(F | Y) at error 0, and 0 from the error of guessing F from Y alone.

That function holds even if the encoder knows Y. Wyner and Ziv's is for an encoder that does not,
and `wyner_ziv` finds it with the method of the conditional graph entropy.
"""
