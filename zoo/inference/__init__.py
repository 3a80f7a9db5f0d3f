"""NUTS, maximum likelihood and scores: a built model in, plain results out."""
