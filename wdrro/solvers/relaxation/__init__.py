"""The convex relaxations of the regret: Lemma 3, and the local cover of Lemma 4 for bilinear terms."""
