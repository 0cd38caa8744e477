"""From a command line to stored results: settings, cache, workers and output folders."""
