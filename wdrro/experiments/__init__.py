"""One module per experiment (settings in, tables out), and the runner that executes them."""
