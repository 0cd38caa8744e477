"""Documents and checks made from stored results: the reproduction report, with one module per experiment."""
